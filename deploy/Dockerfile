# From the repository's root: docker build -f deploy/Dockerfile -t stackhasher .
FROM rust:1.95-bookworm AS build
# The Pravega client's build script runs rustfmt.
RUN rustup component add rustfmt
WORKDIR /src
COPY . .
RUN cargo build --release --locked -p stackhasher

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/* \
    && install -d -o 10001 -g 10001 /data
COPY --from=build /src/target/release/stackhasher /usr/local/bin/
USER 10001:10001
ENV HOME=/data
WORKDIR /data
VOLUME /data
EXPOSE 8080
ENTRYPOINT ["stackhasher"]
CMD ["serve", "--data", "/data", "--listen", "0.0.0.0:8080"]
