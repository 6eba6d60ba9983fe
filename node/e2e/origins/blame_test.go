package origins

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

// path is the way from clients to an origin. Through one node, both ends are that node.
type path struct{ edge, inner *rig.Node }

// bothWays runs a scenario through one node, and through a child and a parent.
func bothWays(t *testing.T, scenario func(t *testing.T, start func(rig.Options) path)) {
	t.Parallel()
	t.Run("one node", func(t *testing.T) {
		t.Parallel()
		scenario(t, func(o rig.Options) path {
			n := rig.Start(t, o)
			return path{n, n}
		})
	})
	t.Run("two tiers", func(t *testing.T) {
		t.Parallel()
		scenario(t, func(o rig.Options) path {
			// A child that took its slow parent for dead would ask the origins itself.
			o.Config += "cluster: {network: wan}\n"
			c := rig.StartCluster(t, 1, 1, o)
			return path{c.Children[0], c.Parents[0]}
		})
	})
}

func (p path) metric(name string) float64 {
	return p.inner.Metric(fmt.Sprintf("tiercache_%s{vhost=%q}", name, rig.Host))
}

func (p path) expectUnharmed(t *testing.T) {
	t.Helper()
	p.edge.Expect("/other", "TCP_MISS", "page")
	if n := p.metric("origin_exclusions_total"); n != 0 {
		t.Errorf("%v exclusions", n)
	}
}

// awaitVerdict waits until a suspected IP has been probed or excluded.
func awaitVerdict(t *testing.T, logs func() string) {
	t.Helper()
	rig.Eventually(t, "the IP is judged", func() bool {
		return strings.Contains(logs(), `"confirmation"`) || strings.Contains(logs(), "origin excluded")
	})
}

func hangs(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }

func hangsUp(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }

func breaksOff(w http.ResponseWriter, r *http.Request) {
	fmt.Fprint(w, "half")
	w.(http.Flusher).Flush()
	hangsUp(w, r)
}

// badAt serves a page everywhere but at one path.
func badAt(path string, bad http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == path {
			bad(w, r)
		} else {
			fmt.Fprint(w, "page")
		}
	}
}

func TestOneBadURLCostsOthersNothing(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name, path string
		bad        http.HandlerFunc
	}{
		{"hanging", "/report", hangs}, {"hanging where probes go", "/", hangs}, {"hanging up", "/report", hangsUp}, {"breaking off", "/report", breaksOff},
	} {
		t.Run(c.name, func(t *testing.T) {
			bothWays(t, func(t *testing.T, start func(rig.Options) path) {
				origin := rig.StartOrigin(t, badAt(c.path, c.bad))
				config, logs := logged(t, rig.Site(origin.Addr, "origin: {receive_timeout: 2}"))
				p := start(rig.Options{Config: config})
				var clients sync.WaitGroup
				for i := range 3 {
					clients.Go(func() {
						if r := p.edge.Try(http.MethodGet, fmt.Sprint(c.path, "?", i), ""); r.Err == nil && r.Status == http.StatusOK {
							t.Errorf("got %q", r.Body)
						}
					})
				}
				clients.Wait()
				awaitVerdict(t, logs)
				p.expectUnharmed(t)
			})
		})
	}
}

func TestARequestThatBreaksServersDoesNotReachThemAll(t *testing.T) {
	bothWays(t, func(t *testing.T, start func(rig.Options) path) {
		serve := badAt("/poison", hangsUp)
		a, b, c := rig.StartOrigin(t, serve), rig.StartOrigin(t, serve), rig.StartOrigin(t, serve)
		config, logs := logged(t, rig.Site(a.Addr+", "+b.Addr+", "+c.Addr, "origin: {exclusion: 1}"))
		p := start(rig.Options{Config: config})
		p.edge.Get("/poison")
		if n := a.Count("/poison") + b.Count("/poison") + c.Count("/poison"); n != 2 {
			t.Errorf("%d servers received it", n)
		}
		awaitVerdict(t, logs)
		p.expectUnharmed(t)
	})
}

func beginUpload(t *testing.T, n *rig.Node) *rig.Wire {
	return rig.Dial(t, n.Addr, nil).Send("POST /upload HTTP/1.1\r\nHost: " + rig.Host + "\r\nContent-Length: 100\r\n\r\nfirst")
}

func TestAStalledUploadIsItsClientsFailure(t *testing.T) {
	bothWays(t, func(t *testing.T, start func(rig.Options) path) {
		origin := rig.StartOrigin(t, badAt("/upload", func(w http.ResponseWriter, r *http.Request) {
			_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(3 * time.Second))
			_, _ = io.Copy(io.Discard, r.Body)
			hangsUp(w, r)
		}))
		p := start(rig.Options{Config: rig.Site(origin.Addr) + "log: {level: debug}\n"})
		for _, client := range []*rig.Wire{beginUpload(t, p.edge), beginUpload(t, p.edge), beginUpload(t, p.edge)} {
			if r := client.Reply(); r.Status != http.StatusRequestTimeout || !strings.Contains(r.Body, "stalled-upload") {
				t.Errorf("got %d %q, %v", r.Status, r.Body, r.Err)
			}
		}
		p.expectUnharmed(t)
		if origin.Total() != 4 {
			t.Errorf("the origin was suspected: it got %d requests", origin.Total())
		}
		if log := p.edge.Log(); strings.Contains(log, "the parent is well") || strings.Contains(log, "passing over") {
			t.Error("the parent was passed over")
		}
	})
}

func TestOnlyRequestsThatAwaitAHeadMakeTheOriginBusy(t *testing.T) {
	bothWays(t, func(t *testing.T, start func(rig.Options) path) {
		const each = 101
		origin := rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) {
			switch r.URL.Path {
			case "/events":
				w.Header().Set("Content-Type", "text/event-stream")
				w.Header().Set("Cache-Control", "no-store")
				fmt.Fprint(w, "data: 1\n\n")
				w.(http.Flusher).Flush()
				hangs(w, r)
			case "/upload":
				echoBody(w, r)
			default:
				fmt.Fprint(w, "page")
			}
		})
		origin.Clock = rig.NewClock()
		p := start(rig.Options{Clock: origin.Clock, Config: rig.Site(origin.Addr, "origin: {receive_timeout: 60}", `ttl: {custom: ["/page, 10"]}`)})
		defer origin.Stop() // or the nodes would wait for the streams
		p.edge.Expect("/page", "TCP_MISS", "page")
		for i := range each {
			rig.Dial(t, p.edge.Addr, nil).Send(fmt.Sprintf("GET /events?%d HTTP/1.1\r\nHost: %s\r\n\r\n", i, rig.Host)).Input.Peek(1) //nolint:errcheck // the count below tells
			beginUpload(t, p.edge)
		}
		rig.Eventually(t, "all are in progress", func() bool { return p.metric("origin_requests_in_progress") == 2*each })
		origin.Clock.Advance(time.Minute)
		if r := p.edge.Get("/page"); origin.Count("/page") != 2 {
			t.Errorf("the expired page was served: %s", r.Header.Get("Cache-Status"))
		}
	})
}

// startFragile starts a server that dies, port and all, of a request for /crash.
func startFragile(t *testing.T) string {
	server := httptest.NewUnstartedServer(nil)
	server.Config.Handler = badAt("/crash", func(w http.ResponseWriter, r *http.Request) {
		server.Listener.Close()
		hangsUp(w, r)
	})
	server.Start()
	t.Cleanup(server.Close)
	return server.Listener.Addr().String()
}

func TestARequestThatKilledAServerIsKeptFromTheLast(t *testing.T) {
	bothWays(t, func(t *testing.T, start func(rig.Options) path) {
		p := start(rig.Options{Inside: true, Config: rig.Site(startFragile(t) + ", " + startFragile(t))})
		if r := p.edge.Get("/crash"); !strings.Contains(r.Body, "closed-early") {
			t.Errorf("got %d %q", r.Status, r.Body)
		}
		p.expectUnharmed(t)
	})
}

func TestAHangUpStaysItsRequestsOwnThoughTheNextIPRefuses(t *testing.T) {
	bothWays(t, func(t *testing.T, start func(rig.Options) path) {
		up, down := rig.StartOrigin(t, badAt("/bad", hangsUp)), rig.StartOrigin(t, says("page"))
		down.Stop()
		p := start(rig.Options{Inside: true, Config: rig.Site(up.Addr+", "+down.Addr, "origin: {exclusion: 0}")})
		for i := range 2 { // each IP is first once
			if r := p.edge.Get(fmt.Sprint("/bad?", i)); !strings.Contains(r.Body, "closed-early") {
				t.Errorf("got %s", r.Header.Get("Cache-Status"))
			}
		}
	})
}
