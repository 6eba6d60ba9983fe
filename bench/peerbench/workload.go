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
	cores       string // tiercache's, if not serverCore
	memory      string // store.memory, if not the default
	tls, http2  bool
	http3       bool
	browser     bool // requests have a browser's fields, and every server writes an access log
	relayed     bool // the origin says no-store
	handshakes  bool // each request has a connection of its own
	compressed  bool // the object is a page, which the server compresses with gzip
	twoTiers    bool // objects are warmed in a parent, and each is asked of its child once
}

var (
	everyone = []string{ours, nginx, varnish, trafficServer}
	withTLS  = []string{ours, nginx, trafficServer} // Varnish 7.1 has no TLS
)

var workloads = []workload{
	{name: "1k", title: "1 KiB hit", target: 1.6, servers: everyone, size: 1 << 10, objects: 1},
	{name: "16k", title: "16 KiB hit", target: 1.15, servers: everyone, size: 16 << 10, objects: 1},
	{name: "100k", title: "100 KiB hit", target: 0.95, servers: everyone, size: 100 << 10, objects: 1},
	{name: "1m", title: "1 MiB hit", target: 0.95, servers: everyone, size: 1 << 20, objects: 1},
	{name: "gzip", title: "100 kB page, compressed", servers: []string{ours, nginx}, size: pageSize, objects: 1, compressed: true},
	{name: "spread", title: "1 KiB hits over 20,000 objects", target: 1.6, servers: everyone, size: 1 << 10, objects: 20_000},
	{name: "disk", title: "1 KiB hits over 500,000 objects", target: 1.5, servers: []string{ours, nginx, trafficServer}, size: 1 << 10, objects: 500_000, memory: "50000KiB"},
	{name: "miss", title: "1 KiB misses, each stored", target: 1.15, servers: everyone, size: 1 << 10},
	{name: "tiers", title: "Child's miss that hits the parent", target: 1.2, servers: []string{ours, nginx}, size: 1 << 10, objects: 400_000, twoTiers: true},
	{name: "tls", title: "1 KiB hit, TLS, HTTP/1.1", target: 1, servers: withTLS, size: 1 << 10, objects: 1, tls: true},
	{name: "h2", title: "1 KiB hit, HTTP/2", target: 1.3, servers: withTLS, size: 1 << 10, objects: 1, tls: true, http2: true, browser: true},
	{name: "h2-30k", title: "30 kB hit, HTTP/2", target: 1, servers: withTLS, size: 30_000, objects: 1, tls: true, http2: true, browser: true},
	{name: "h2-300k", title: "300 kB hit, HTTP/2", target: 1, servers: withTLS, size: 300_000, objects: 1, tls: true, http2: true, browser: true},
	{name: "h3", title: "1 KiB hit, HTTP/3", servers: []string{ours}, size: 1 << 10, objects: 1, tls: true, http3: true, browser: true}, // no packaged peer has it
	{name: "relay", title: "30 kB no-store page, relayed", target: 1, servers: everyone, size: 30_000, objects: 1, relayed: true, browser: true},
	{name: "connect", title: "1 KiB hit, new TLS connection", target: 1, servers: withTLS, size: 1 << 10, objects: 1, tls: true, handshakes: true, browser: true},
}

// fileSizes are those of the origin's objects other than 1 KiB.
var fileSizes = []int{16 << 10, 30_000, 100 << 10, 300_000, 1 << 20}

// browserFields are what Chromium sends for a script.
var browserFields = []string{
	"User-Agent: Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36",
	`Sec-Ch-Ua: "Chromium";v="140", "Not=A?Brand";v="24"`, "Sec-Ch-Ua-Mobile: ?0", `Sec-Ch-Ua-Platform: "Linux"`,
	"Accept: */*", "Accept-Encoding: gzip, deflate, br, zstd", "Accept-Language: en-GB,en;q=0.9",
	"Sec-Fetch-Site: same-origin", "Sec-Fetch-Mode: no-cors", "Sec-Fetch-Dest: script",
	"Referer: https://" + host + "/news/2026/a-page-with-an-ordinary-title", "Priority: u=1",
}

// fieldFlags gives wrk and h2load the row's fields.
func (w *workload) fieldFlags() (flags []string) {
	if w.compressed {
		return []string{"-H", "Accept-Encoding: gzip"}
	}
	if w.browser {
		for _, field := range browserFields {
			flags = append(flags, "-H", field)
		}
	}
	return flags
}

const (
	host       = "bench.test"
	pathFormat = "/%d/%09d" // the size, and the object's number
)

func (w *workload) path(object int) string {
	if w.relayed {
		return "/private" + fmt.Sprintf(pathFormat, w.size, object)
	}
	return fmt.Sprintf(pathFormat, w.size, object)
}

// body is what the origin sends. A 1 KiB object begins with its own path, so that no two are alike.
func (w *workload) body(object int) string {
	if w.compressed {
		return page()
	}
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
