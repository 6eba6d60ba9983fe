package origins

import (
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

// These run in real time: the bound is on the cache's clock and the origin's together.
func TestTrafficReturnsSoonAfterTheOnlyOrigin(t *testing.T) {
	t.Parallel()
	for name, failures := range map[string]int{"excluded": 3, "not yet excluded": 0} {
		t.Run(name, func(t *testing.T) {
			bothWays(t, func(t *testing.T, start func(rig.Options) path) {
				origin := rig.StartOrigin(t, says("page"))
				p := start(rig.Options{Config: rig.Site(origin.Addr)})
				p.edge.Expect("/stored", "TCP_MISS", "page")
				p.edge.Invalidate("expire?url=" + rig.Host + "/stored")
				origin.Stop()
				for i := range failures {
					p.edge.Get(fmt.Sprint("/new", i))
				}
				if r := p.edge.Get("/stored"); r.Body != "page" {
					t.Errorf("the entry was not served: %d", r.Status)
				}
				if r := p.edge.Get("/polled"); r.Status != http.StatusInternalServerError {
					t.Fatalf("got %d", r.Status)
				}
				if excluded := p.metric("origin_exclusions_total") > 0; excluded != (failures > 0) {
					t.Fatalf("excluded: %t", excluded)
				}

				origin.Start()
				back := time.Now()
				rig.Eventually(t, "the polled URL is served", func() bool {
					late, r := time.Since(back) > 2*time.Second, p.edge.Get("/polled")
					if late && r.Status != http.StatusOK {
						t.Fatalf("after 2 s: %d %s", r.Status, r.Header.Get("Cache-Status"))
					}
					return r.Status == http.StatusOK
				})
				p.edge.Expect("/other", "TCP_MISS", "page")
			})
		})
	}
}

func TestAnEntryDoesNotWaitOutASilentLastResort(t *testing.T) {
	bothWays(t, func(t *testing.T, start func(rig.Options) path) {
		var silent atomic.Bool
		origin := rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) {
			if silent.Load() {
				hangs(w, r)
			}
			fmt.Fprint(w, "page")
		})
		p := start(rig.Options{Config: rig.Site(origin.Addr, "origin: {exclusion: 1, receive_timeout: 1h}")})
		p.edge.Expect("/stored", "TCP_MISS", "page")
		p.edge.Invalidate("expire?url=" + rig.Host + "/stored")
		origin.Stop()
		p.edge.Get("/new")
		silent.Store(true)
		origin.Start()
		if r := p.edge.Get("/stored"); r.Body != "page" || origin.Count("/stored") != 2 {
			t.Errorf("got %d, after %d requests to the origin", r.Status, origin.Count("/stored"))
		}
	})
}

// startBooting gives a path whose only origin is excluded, and has begun to accept requests that it will never answer.
// After booted, new ones go to page.
func startBooting(t *testing.T, start func(rig.Options) path, page http.HandlerFunc) (p path, origin *rig.Origin, booted func()) {
	var booting atomic.Bool
	origin = rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		if booting.Load() {
			hangs(w, r)
		}
		page(w, r)
	})
	p = start(rig.Options{Inside: true, Config: rig.Site(origin.Addr, "origin: {exclusion: 1, receive_timeout: 1h, recovery: {cycle: 1h}}")})
	p.edge.Get("/stored")
	p.edge.Invalidate("expire?url=" + rig.Host + "/stored")
	origin.Stop()
	p.edge.Get("/new")
	booting.Store(true)
	origin.Start()
	return p, origin, func() { booting.Store(false) }
}

func TestAStuckProbeDoesNotHoldUpTheNext(t *testing.T) {
	bothWays(t, func(t *testing.T, start func(rig.Options) path) {
		p, origin, booted := startBooting(t, start, badAt("/bad", hangsUp))
		defer origin.Stop()
		p.edge.Get("/stored")
		rig.Eventually(t, "a probe is stuck", func() bool { return origin.Count("/tiercache-probe") == 1 })
		booted()
		serial := 0
		rig.Eventually(t, "a probe brings the IP back", func() bool {
			serial++
			p.edge.Get(fmt.Sprint("/bad?", serial))
			return len(statusOf(p.inner).ActiveIP) == 1
		})
	})
}

func TestATrialWithNoEntryToStandInWaitsForItsResponse(t *testing.T) {
	bothWays(t, func(t *testing.T, start func(rig.Options) path) {
		overdue := make(chan struct{})
		release := sync.OnceFunc(func() { close(overdue) })
		p, origin, booted := startBooting(t, start, func(w http.ResponseWriter, r *http.Request) {
			switch r.URL.Path {
			case "/tiercache-probe":
				hangsUp(w, r)
			case "/slow":
				select {
				case <-overdue:
				case <-r.Context().Done():
				}
			case "/next":
				release() // the next trial is a second after the last
				hangsUp(w, r)
			}
			fmt.Fprint(w, "page")
		})
		defer origin.Stop()
		booted()
		slow := make(chan rig.Reply, 1)
		go func() { slow <- p.edge.Try(http.MethodGet, "/slow", "") }()
		rig.Eventually(t, "the trial has begun", func() bool { return origin.Count("/slow") == 1 })
		rig.Eventually(t, "the next has", func() bool { return p.edge.Get("/next").Status == http.StatusOK || origin.Count("/next") > 0 })
		if r := <-slow; r.Body != "page" {
			t.Errorf("got %d %s", r.Status, r.Header.Get("Cache-Status"))
		}
	})
}
