# From the top of the repository: docker build -f deploy/Dockerfile -t tiercache .
FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN make build && mkdir -p /state/tiercache

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /src/bin/tiercache /usr/bin/tiercache
# A new volume takes its owner from this directory.
COPY --from=build --chown=65532:65532 /state/ /var/lib/
USER 65532:65532
ENV TIERCACHE_DATA_DIR=/var/lib/tiercache
VOLUME /var/lib/tiercache
EXPOSE 8080 7946 7946/udp 7947
ENTRYPOINT ["/usr/bin/tiercache"]
CMD ["serve", "-c", "/etc/tiercache/tiercache.yaml"]
