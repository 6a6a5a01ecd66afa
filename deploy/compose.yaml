# A web process and two workers on PostgreSQL and S3. See docs/deploy.md.
name: stackhasher

x-stackhasher: &stackhasher
  build: {context: .., dockerfile: deploy/Dockerfile}
  restart: unless-stopped
  stop_grace_period: 60s
  environment:
    STACKHASHER_DATABASE: postgres://stackhasher:${PASSWORD:?put PASSWORD=... in deploy/.env}@postgres/stackhasher
    STACKHASHER_BLOBS: s3://stackhasher/blobs
    AWS_ENDPOINT_URL: http://s3:7070
    AWS_REGION: us-east-1
    AWS_ACCESS_KEY_ID: stackhasher
    AWS_SECRET_ACCESS_KEY: ${PASSWORD}
  depends_on:
    postgres: {condition: service_healthy}
    s3: {condition: service_started}

services:
  web:
    <<: *stackhasher
    command: ["serve", "--roles", "web", "--data", "/data", "--listen", "0.0.0.0:8080"]
    ports: ["127.0.0.1:8080:8080"]

  worker:
    <<: *stackhasher
    command: ["serve", "--roles", "symbolicate,bucket,archive", "--data", "/data", "--listen", "0.0.0.0:8080"]
    deploy: {replicas: 2}

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: stackhasher
      POSTGRES_PASSWORD: ${PASSWORD}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      test: ["CMD", "pg_isready", "-h", "127.0.0.1", "-U", "stackhasher"]
      interval: 2s
      retries: 30

  # Each folder of /buckets is a bucket, so mounting the volume there creates ours.
  s3:
    image: versity/versitygw
    restart: unless-stopped
    environment:
      VGW_BACKEND: posix
      VGW_BACKEND_ARG: /buckets
      ROOT_ACCESS_KEY: stackhasher
      ROOT_SECRET_KEY: ${PASSWORD}
    volumes: ["blobs:/buckets/stackhasher"]

volumes:
  postgres:
  blobs:
