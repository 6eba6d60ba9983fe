package main

import (
	"fmt"
	"strings"
)

const (
	ours          = "tiercache"
	baseline      = "baseline" // another build of ours
	nginx         = "nginx"
	varnish       = "Varnish"
	trafficServer = "Traffic Server"
)

// workload is one row of the table.
type workload struct {
	name, title string
	target      float64 // the best peer's CPU per request over ours; 0 for none
	servers     []string
	size        int
	objects     int    // warmed, then asked for at random; 0 makes every request a miss
	memory      string // store.memory, if not the default
	tls, http2  bool
	twoTiers    bool // objects are warmed in a parent, and each is asked of its child once
}

var (
	everyone = []string{ours, nginx, varnish, trafficServer}
	withTLS  = []string{ours, nginx, trafficServer} // Varnish 7.1 has no TLS
)

var workloads = []workload{
	{name: "1k", title: "1 KiB hit", target: 1.35, servers: everyone, size: 1 << 10, objects: 1},
	{name: "16k", title: "16 KiB hit", target: 1.15, servers: everyone, size: 16 << 10, objects: 1},
	{name: "100k", title: "100 KiB hit", target: 0.95, servers: everyone, size: 100 << 10, objects: 1},
	{name: "1m", title: "1 MiB hit", target: 0.95, servers: everyone, size: 1 << 20, objects: 1},
	{name: "spread", title: "1 KiB hits over 20,000 objects", target: 1.6, servers: everyone, size: 1 << 10, objects: 20_000},
	{name: "disk", title: "1 KiB hits over 500,000 objects", target: 1.5, servers: []string{ours, nginx, trafficServer}, size: 1 << 10, objects: 500_000, memory: "50000KiB"},
	{name: "miss", title: "1 KiB misses, each stored", target: 1.1, servers: everyone, size: 1 << 10},
	{name: "tiers", title: "Child's miss that hits the parent", target: 1.2, servers: []string{ours, nginx}, size: 1 << 10, objects: 400_000, twoTiers: true},
	{name: "tls", title: "1 KiB hit, TLS, HTTP/1.1", target: 1, servers: withTLS, size: 1 << 10, objects: 1, tls: true},
	{name: "h2", title: "1 KiB hit, TLS, HTTP/2", servers: withTLS, size: 1 << 10, objects: 1, tls: true, http2: true},
}

const (
	host       = "bench.test"
	pathFormat = "/%d/%09d" // the size, and the object's number
)

func (w *workload) path(object int) string { return fmt.Sprintf(pathFormat, w.size, object) }

// body is what the origin sends. A 1 KiB object begins with its own path, so that no two are alike.
func (w *workload) body(object int) string {
	if w.size == 1<<10 {
		return w.path(object) + padding()
	}
	return filler(w.size)
}

func padding() string { return filler(1<<10 - len(fmt.Sprintf(pathFormat, 1<<10, 0))) }

func filler(size int) string {
	var text strings.Builder
	for line := 0; text.Len() < size; line++ {
		fmt.Fprintf(&text, "%07d ", line)
	}
	return text.String()[:size]
}
