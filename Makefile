PREFIX ?= /usr/local
RACE ?=
GO_TEST = go test -count=1

.PHONY: build demo test long lint fuzz conformance apps history partition soak bench package image image-files install clean

build:
	CGO_ENABLED=0 go build -trimpath $(if $(VERSION),-ldflags '-X main.version=$(VERSION)') -o bin/tiercache ./cmd/tiercache

demo: build
	bin/tiercache demo

# RACE=-race adds the race detector, in the nodes that the scenarios run too.
# Scenario packages take turns: beside one with dozens of processes, another's nodes get too little CPU to answer their peers.
test: export TIERCACHE_BINARY = $(CURDIR)/bin/tiercache-test
test: export GORACE = atexit_sleep_ms=0
test:
	go build $(RACE) -o $(TIERCACHE_BINARY) ./cmd/tiercache
	$(GO_TEST) $(RACE) -parallel 6 $$(go list ./... | grep -v /e2e)
	$(GO_TEST) $(RACE) -parallel 4 -p 1 ./node/e2e/...

# The same tests at their full sizes: gigabyte files, 10,000 crash points, 2,000 slow clients.
long: build
	TIERCACHE_LONG=1 TIERCACHE_BINARY=$(CURDIR)/bin/tiercache $(GO_TEST) -p 1 -timeout 60m ./...

lint:
	@unformatted=$$(gofmt -l .); test -z "$$unformatted" || { echo "gofmt: $$unformatted"; exit 1; }
	go vet -tags apps,partition,soak ./...
	golangci-lint run --build-tags apps,partition,soak ./...

# Runs each fuzz target for FUZZTIME.
FUZZTIME ?= 30s
fuzz:
	@grep -ro --include='*_test.go' '^func Fuzz[A-Za-z0-9]*' . | while IFS=: read -r file target; do \
		go test -run '^$$' -fuzz "^$${target#func }$$" -fuzztime $(FUZZTIME) "$$(dirname "$$file")" || exit 1; \
	done

conformance: build
	TIERCACHE_BINARY=$(CURDIR)/bin/tiercache $(GO_TEST) -v ./node/e2e/conformance

# Needs the programs that docs/testing.md lists. APPS takes flags of go test, such as -run WordPress.
apps: build
	TIERCACHE_BINARY=$(CURDIR)/bin/tiercache $(GO_TEST) -v -tags apps -parallel 2 ./node/e2e/apps $(APPS)

history: build
	TIERCACHE_LONG=1 TIERCACHE_BINARY=$(CURDIR)/bin/tiercache $(GO_TEST) -v -timeout 60m ./node/e2e/history

# Needs root, iproute2 and nftables.
partition: build
	TIERCACHE_BINARY=$(CURDIR)/bin/tiercache $(GO_TEST) -v -tags partition ./node/e2e/partition

soak: build
	TIERCACHE_BINARY=$(CURDIR)/bin/tiercache $(GO_TEST) -v -tags soak -timeout 60m ./node/e2e/soak

# Needs nginx, varnish, trafficserver, wrk and h2load, and two idle cores.
bench: build
	go run ./bench/peerbench -binary bin/tiercache $(BENCH)

package: build
	deploy/package.sh

# Builds the container image from a binary made here. CONTAINERS may be docker.
CONTAINERS ?= podman
image: image-files
	$(CONTAINERS) build -f deploy/Dockerfile --build-arg BUILT=outside -t tiercache .

image-files: build
	mkdir -p dist/image/state/tiercache
	cp bin/tiercache /etc/ssl/certs/ca-certificates.crt dist/image/

install: build
	install -D -m 755 bin/tiercache $(DESTDIR)$(PREFIX)/bin/tiercache

clean:
	rm -rf bin dist
