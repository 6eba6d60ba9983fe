package rig

import (
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"net"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/zeebo/xxh3"
)

// maxRemembered bounds the requests whose heads an Origin keeps.
const maxRemembered = 10000

// Origin is an HTTP server that counts what it is asked. It can be stopped, and started again at the same address.
type Origin struct {
	Addr  string
	Clock *Clock // if set before the first request, responses are dated by it

	t       testing.TB
	handler http.Handler

	mu       sync.Mutex
	server   *http.Server
	listener net.Listener
	counts   map[string]int
	total    int
	requests []*http.Request
}

// StartOrigin serves a handler until the test ends.
func StartOrigin(t testing.TB, handler http.HandlerFunc) *Origin {
	t.Helper()
	o := &Origin{Addr: FreeAddresses(t, NewIP(), 1)[0], t: t, handler: handler, counts: map[string]int{}}
	o.Start()
	t.Cleanup(o.Stop)
	return o
}

// Start listens again after Stop.
func (o *Origin) Start() {
	o.t.Helper()
	l, err := net.Listen("tcp", o.Addr)
	if err != nil {
		o.t.Fatal(err)
	}
	server := &http.Server{Handler: http.HandlerFunc(o.serve), ErrorLog: log.New(io.Discard, "", 0), ReadHeaderTimeout: Timeout}
	o.mu.Lock()
	defer o.mu.Unlock()
	o.server, o.listener = server, l
	go func() { _ = server.Serve(l) }() // it returns at Stop
}

// Stop closes the port and every connection.
func (o *Origin) Stop() {
	o.mu.Lock()
	server, listener := o.server, o.listener
	o.mu.Unlock()
	listener.Close() // Serve may not have begun
	server.Close()
}

func (o *Origin) serve(w http.ResponseWriter, r *http.Request) {
	o.mu.Lock()
	o.counts[r.RequestURI]++
	if o.total++; len(o.requests) < maxRemembered {
		o.requests = append(o.requests, r.Clone(r.Context()))
	}
	o.mu.Unlock()
	if o.Clock != nil {
		w.Header().Set("Date", o.Clock.Now().UTC().Format(http.TimeFormat))
	}
	o.handler.ServeHTTP(w, r)
}

// Count is the number of requests for a target so far.
func (o *Origin) Count(target string) int {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.counts[target]
}

// Total is the number of requests so far.
func (o *Origin) Total() int {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.total
}

// Requests lists the heads of the requests so far.
func (o *Origin) Requests() []*http.Request {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.requests[:len(o.requests):len(o.requests)]
}

// Last is the head of the latest request.
func (o *Origin) Last() *http.Request {
	requests := o.Requests()
	return requests[len(requests)-1]
}

// Site is a configuration in which Host is served from addresses. Settings are lines
// of YAML under defaults, such as "ttl: {policy: rfc9111}". Other top-level keys may be appended.
func Site(addresses string, settings ...string) string {
	text := fmt.Sprintf("vhosts:\n  - {name: %s, origin: {addresses: [%s]}}\n", Host, addresses)
	if len(settings) > 0 {
		text += "defaults:\n  " + strings.Join(settings, "\n  ") + "\n"
	}
	return text
}

// Content is a body of any size whose bytes follow from its name.
func Content(name string, size int64) *io.SectionReader {
	return io.NewSectionReader(content(xxh3.HashString(name)), 0, size)
}

// Text is Content as a string.
func Text(name string, size int) string {
	b := make([]byte, size)
	_, _ = content(xxh3.HashString(name)).ReadAt(b, 0)
	return string(b)
}

type content uint64

// noise has a prime length, so that no chunk or page of a body repeats another.
var noise = sync.OnceValue(func() []byte {
	b := make([]byte, 2_999_999)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return b
})

func (c content) ReadAt(p []byte, offset int64) (int, error) {
	source := noise()
	for n := 0; n < len(p); {
		n += copy(p[n:], source[(uint64(c)>>1+uint64(offset)+uint64(n))%uint64(len(source)):])
	}
	return len(p), nil
}
