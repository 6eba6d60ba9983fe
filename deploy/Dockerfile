# From the top of the repository: docker build -f deploy/Dockerfile -t tiercache .
# `make image` builds the binary outside instead, and needs no base image.
ARG BUILT=inside

FROM golang:1.26 AS inside
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN make image-files

FROM scratch AS outside
COPY dist/image /src/dist/image

FROM ${BUILT} AS built

FROM scratch
COPY --from=built /src/dist/image/ca-certificates.crt /etc/ssl/certs/
COPY --from=built /src/dist/image/tiercache /usr/bin/tiercache
# A new volume takes its owner from this directory.
COPY --from=built --chown=65532:65532 /src/dist/image/state/ /var/lib/
USER 65532:65532
ENV TIERCACHE_DATA_DIR=/var/lib/tiercache
VOLUME /var/lib/tiercache
EXPOSE 8080 7946 7946/udp 7947
ENTRYPOINT ["/usr/bin/tiercache"]
CMD ["serve", "-c", "/etc/tiercache/tiercache.yaml"]
