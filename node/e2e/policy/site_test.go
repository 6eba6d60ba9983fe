package policy

import (
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

const (
	hit         = "TCP_HIT"
	imsHit      = "TCP_IMS_HIT"
	refreshHit  = "TCP_REFRESH_HIT"
	refFailHit  = "TCP_REF_FAIL_HIT"
	negativeHit = "TCP_NEGATIVE_HIT"
	miss        = "TCP_MISS"
	refMiss     = "TCP_REF_MISS"
	bypassed    = "TCP_CLIENT_REFRESH_MISS"
	failed      = "TCP_ERROR"

	strict   = "ttl: {policy: rfc9111}"
	standard = "ttl: {policy: standard}"
)

func TestMain(m *testing.M) { rig.Main(m) }

// site is an origin and the cache in front of it. Node faces the client.
type site struct {
	*rig.Node
	t       *testing.T
	parent  *rig.Node // nil when Node is alone
	origin  *rig.Origin
	clock   *rig.Clock
	handler atomic.Pointer[http.HandlerFunc]
}

func newSite(t *testing.T, tiered bool, settings ...string) *site {
	s := &site{t: t, clock: rig.NewClock()}
	s.origin = rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) { (*s.handler.Load())(w, r) })
	s.origin.Clock = s.clock
	options := rig.Options{Clock: s.clock, Config: rig.Site(s.origin.Addr, settings...)}
	if tiered {
		cluster := rig.StartCluster(t, 1, 1, options)
		s.Node, s.parent = cluster.Children[0], cluster.Parents[0]
	} else {
		s.Node = rig.Start(t, options)
	}
	return s
}

// bothWays runs a scenario on one node, and through a child and its parent.
func bothWays(t *testing.T, scenario func(*testing.T, *site), settings ...string) {
	t.Parallel()
	for name, tiered := range map[string]bool{"alone": false, "tiered": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			scenario(t, newSite(t, tiered, settings...))
		})
	}
}

// underBothPolicies is bothWays under managed and rfc9111.
func underBothPolicies(t *testing.T, scenario func(*testing.T, *site), settings ...string) {
	t.Parallel()
	t.Run("managed", func(t *testing.T) { bothWays(t, scenario, settings...) })
	t.Run("rfc9111", func(t *testing.T) { bothWays(t, scenario, append([]string{strict}, settings...)...) })
}

// underEveryPolicy adds the standard one.
func underEveryPolicy(t *testing.T, scenario func(*testing.T, *site), settings ...string) {
	underBothPolicies(t, scenario, settings...)
	t.Run("standard", func(t *testing.T) { bothWays(t, scenario, append([]string{standard}, settings...)...) })
}

func (s *site) nodes() []*rig.Node {
	if s.parent == nil {
		return []*rig.Node{s.Node}
	}
	return []*rig.Node{s.parent, s.Node}
}

// reconfigure reloads every node.
func (s *site) reconfigure(config string) {
	s.t.Helper()
	for _, n := range s.nodes() {
		if r := n.Reload(config); r.Status != http.StatusOK {
			s.t.Fatalf("reload: %d %s", r.Status, r.Body)
		}
	}
}

func (s *site) handle(handler http.HandlerFunc) { s.handler.Store(&handler) }

// serve has the origin give one response to everything, or 304 to whoever names its ETag.
func (s *site) serve(status int, body string, fields ...string) {
	s.handle(func(w http.ResponseWriter, r *http.Request) { respond(w, r, status, body, fields...) })
}

func respond(w http.ResponseWriter, r *http.Request, status int, body string, fields ...string) {
	for _, field := range fields {
		if name, value, named := strings.Cut(field, ": "); named {
			w.Header().Add(name, value)
		}
	}
	if etag := w.Header().Get("ETag"); etag != "" && etag == r.Header.Get("If-None-Match") {
		w.WriteHeader(http.StatusNotModified)
		return
	}
	w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	w.WriteHeader(status)
	_, _ = io.WriteString(w, body)
}

func sendNow(w http.ResponseWriter, text string) {
	_, _ = io.WriteString(w, text)
	_ = http.NewResponseController(w).Flush()
}

func (s *site) wait(seconds float64) { s.clock.Advance(time.Duration(seconds * float64(time.Second))) }

func (s *site) date(seconds int) string {
	return s.clock.Now().Add(time.Duration(seconds) * time.Second).UTC().Format(http.TimeFormat)
}

// asked checks how often the origin has been asked for a target.
func (s *site) asked(target string, want int) {
	s.t.Helper()
	if got := s.origin.Count(target); got != want {
		s.t.Fatalf("the origin was asked for %s %d times, want %d", target, got, want)
	}
}

// lasts checks that a cached entry is served for just so many seconds, and leaves the clock at its expiry.
func (s *site) lasts(target string, seconds float64, result, body string) {
	s.t.Helper()
	before := s.origin.Total()
	s.wait(seconds - 0.5)
	s.Expect(target, result, body)
	equal(s.t, "requests at the origin", s.origin.Total(), before)
	s.wait(0.5)
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %.200s, want %.200s", what, fmt.Sprint(got), fmt.Sprint(want))
	}
}

func says(t *testing.T, r rig.Reply, name, part string) {
	t.Helper()
	if got := strings.Join(r.Header.Values(name), ", "); !strings.Contains(got, part) {
		t.Fatalf("%s is %q, without %q", name, got, part)
	}
}

// gate holds origin handlers until it is opened, or the test ends.
type gate struct {
	opened chan struct{}
	open   func()
}

func newGate(t *testing.T) gate {
	opened := make(chan struct{})
	g := gate{opened, sync.OnceFunc(func() { close(opened) })}
	t.Cleanup(g.open)
	return g
}

func (g gate) pass() { <-g.opened }

// together starts requests at once. The function that it returns waits for their replies.
func together(count int, request func(i int) rig.Reply) func() []rig.Reply {
	replies := make([]rig.Reply, count)
	var running sync.WaitGroup
	for i := range count {
		running.Go(func() { replies[i] = request(i) })
	}
	return func() []rig.Reply { running.Wait(); return replies }
}

func (s *site) awaitAsked(target string, count int) {
	s.t.Helper()
	rig.Eventually(s.t, "the origin is asked for "+target, func() bool { return s.origin.Count(target) >= count })
}

// awaitWaiters waits until just so many requests are queued behind a fill.
func (s *site) awaitWaiters(count int) {
	s.t.Helper()
	rig.Eventually(s.t, strconv.Itoa(count)+" clients wait for a fill", func() bool {
		waiting := 0.0
		for _, n := range s.nodes() {
			waiting += n.Metric(`tiercache_requests_waiting{vhost="` + rig.Host + `"}`)
		}
		return waiting == float64(count)
	})
}
