# The servers' environment. Replace the values before applying.
apiVersion: v1
kind: ConfigMap
metadata:
  name: stackhasher
data:
  STACKHASHER_BLOBS: s3://crashes/blobs
  # Without this line the streams are kept in PostgreSQL.
  STACKHASHER_STREAM: pravega://pravega-controller:9090/stackhasher
  AWS_REGION: us-east-1
---
apiVersion: v1
kind: Secret
metadata:
  name: stackhasher
stringData:
  STACKHASHER_DATABASE: postgres://stackhasher:REPLACE@postgres/stackhasher
  AWS_ACCESS_KEY_ID: REPLACE
  AWS_SECRET_ACCESS_KEY: REPLACE
