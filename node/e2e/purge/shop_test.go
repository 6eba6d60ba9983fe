package purge

import (
	"encoding/json"
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"

	"tiercache/admin"
	"tiercache/node/e2e/rig"
	"tiercache/tier/purge"
)

func TestMain(m *testing.M) { rig.Main(m) }

const (
	hit        = "TCP_HIT"
	miss       = "TCP_MISS"
	refetched  = "TCP_REF_MISS"
	confirmed  = "TCP_REFRESH_HIT"
	unchanged  = "/unchanged"                      // publishing leaves it at v1
	unhurried  = "cluster: {purge_timeout: 30s}\n" // a loaded machine must not make a call partial
	soonGiveUp = "cluster: {purge_timeout: 500ms}\n"
)

// shop is an origin at which every URL has the body "v1", until publish makes that "v2", and so on.
// Query parameters named after the tag fields set them.
type shop struct {
	*rig.Origin
	published atomic.Int64
	gate      atomic.Pointer[gate]
}

// gate holds one response back, after its content has been settled.
type gate struct {
	midBody bool
	reached chan struct{}
	opened  chan struct{}
	open    func()
}

func startShop(t *testing.T) *shop {
	s := new(shop)
	s.Origin = rig.StartOrigin(t, s.serve)
	return s
}

func (s *shop) publish() { s.published.Add(1) }

func (s *shop) holdNext(t *testing.T, midBody bool) *gate {
	g := &gate{midBody: midBody, reached: make(chan struct{}), opened: make(chan struct{})}
	g.open = sync.OnceFunc(func() { close(g.opened) })
	t.Cleanup(g.open)
	s.gate.Store(g)
	return g
}

func (s *shop) serve(w http.ResponseWriter, r *http.Request) {
	body, g := fmt.Sprint("v", s.published.Load()+1), s.gate.Swap(nil)
	if r.URL.Path == unchanged {
		body = "v1"
	}
	w.Header().Set("ETag", `"`+body+`"`)
	w.Header().Set("Cache-Control", "max-age=3600, stale-while-revalidate=3600, stale-if-error=3600")
	for _, name := range []string{"Surrogate-Key", "Cache-Tag", "Cache-Groups", "Vary"} {
		if value := r.URL.Query().Get(name); value != "" {
			w.Header().Set(name, value)
		}
	}
	if g != nil {
		if g.midBody {
			w.Header().Set("Content-Length", fmt.Sprint(len(body)))
			fmt.Fprint(w, body[:1])
			w.(http.Flusher).Flush()
			body = body[1:]
		}
		close(g.reached)
		<-g.opened
	}
	if r.Header.Get("If-None-Match") == w.Header().Get("ETag") {
		w.WriteHeader(http.StatusNotModified)
		return
	}
	fmt.Fprint(w, body)
}

// alone starts a shop and a node before it, inside the test.
func alone(t *testing.T, settings ...string) (*shop, *rig.Node) {
	s := startShop(t)
	return s, rig.Start(t, rig.Options{Config: rig.Site(s.Addr, settings...) + unhurried, Inside: true})
}

// stock has a node store some URLs.
func stock(n *rig.Node, targets ...string) {
	for _, target := range targets {
		n.Get(target)
		n.Get(target) // a body may reach its client just before it reaches the store
	}
}

func expectBody(t *testing.T, n *rig.Node, target, body string, fields ...string) {
	t.Helper()
	if r := n.Get(target, fields...); r.Body != body {
		t.Fatalf("%s %s: got %d %.100q (%s), want %q", n.Name, target, r.Status, r.Body, r.Header.Get("Cache-Status"), body)
	}
}

func envelopeOf(t *testing.T, r rig.Reply) (e admin.Envelope[purge.Report]) {
	t.Helper()
	if r.Err != nil || json.Unmarshal([]byte(r.Body), &e) != nil {
		t.Fatalf("not a reply of the API: %v %d %.200q", r.Err, r.Status, r.Body)
	}
	return e
}

func expectCount(t *testing.T, r rig.Reply, count int64) {
	t.Helper()
	if e := envelopeOf(t, r); r.Status != http.StatusOK || e.Status != "OK" || e.Result.Count != count {
		t.Fatalf("got %d %s, want a Count of %d", r.Status, r.Body, count)
	}
}

func acked(report purge.Report, n *rig.Node) bool {
	for _, listed := range report.Nodes {
		if listed.Name == n.Name {
			return listed.Acked
		}
	}
	return false
}

// invalidateAt repeats a call until some nodes acknowledge it, which a short purge_timeout on a loaded machine can delay.
func invalidateAt(t *testing.T, via *rig.Node, call string, others ...*rig.Node) (report purge.Report) {
	t.Helper()
	rig.Eventually(t, call+" is acknowledged", func() bool {
		report = via.Invalidate(call)
		all := acked(report, via)
		for _, n := range others {
			all = all && acked(report, n)
		}
		return all
	})
	return report
}
