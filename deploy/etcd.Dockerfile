# etcd, built from source at the version that the tests run.
ARG GO_IMAGE=golang:1.26.8-bookworm
ARG BASE_IMAGE=debian:12.13-slim

FROM ${GO_IMAGE} AS build
WORKDIR /src
COPY tools/etcd/go.mod tools/etcd/go.sum ./
RUN CGO_ENABLED=0 go build -trimpath -ldflags=-s -o /out/etcd go.etcd.io/etcd/server/v3

FROM ${BASE_IMAGE}
RUN set -e; \
    if ! command -v busybox >/dev/null; then \
        apt-get update; \
        apt-get install -y --no-install-recommends busybox; \
        rm -rf /var/lib/apt/lists/*; \
    fi; \
    mkdir /data; \
    chown 65532:65532 /data
COPY --from=build /out/etcd /usr/local/bin/
USER 65532:65532
CMD ["etcd", "--help"]
