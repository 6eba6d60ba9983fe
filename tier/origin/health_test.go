package origin

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"tiercache/tier/upstream"
)

func TestExclusionAndRecovery(t *testing.T) {
	a := newBackend(t, "a")
	r := newRig(t, a.addr)
	r.options.Recovery.URI, r.options.Recovery.Status = "/up", []int{200}
	r.options.LastResort = false
	r.start()
	for range 2 { // a success resets the count
		a.down.Store(true)
		r.expectResponses("closed-early closed-early")
		a.down.Store(false)
		r.expectResponses("a")
	}
	a.down.Store(true)
	r.expectResponses("closed-early closed-early closed-early")
	equal(t, "all excluded", r.allExcluded(), true)

	a.down.Store(false)
	before := a.asked("/page")
	r.wait(40)
	a.handle(http.NotFound) // one bad response starts the count again
	r.wait(10)
	a.handle(func(w http.ResponseWriter, req *http.Request) { // the status is enough
		w.(http.Flusher).Flush()
		<-req.Context().Done()
	})
	r.wait(49)
	r.expectResponses("origins-excluded")
	equal(t, "requests while excluded", a.asked("/page"), before)
	r.wait(1)
	equal(t, "all excluded", r.allExcluded(), false)
	r.wait(100)
	equal(t, "probes", a.asked("/up"), 1+10) // the first confirmed the failures
	r.originLog.expect(t, "origin excluded", `"cause":"unwanted-status"`, "origin recovered")
}

func TestZeroMeansNever(t *testing.T) {
	a := newBackend(t, "a")
	a.down.Store(true)
	r := newRig(t, a.addr)
	r.options.Exclusion, r.options.Recovery.Count = 0, 0
	r.start().expectResponses("closed-early closed-early closed-early closed-early")

	r.options.Exclusion = 1
	r.start().expectResponses("closed-early origins-excluded")
	a.down.Store(false)
	r.wait(3600)
	r.expectResponses("origins-excluded")
	r.Reset()
	r.expectResponses("a")
	equal(t, "idle", r.Status().Counters.IdleConnections, 1)
	r.Reset()
	eventually(t, "the pooled connection closes", func() bool { return a.open.Load() == 0 })
}

func TestProbeFromBeforeAResetDoesNotCount(t *testing.T) {
	a := newBackend(t, "a")
	r := newRig(t, a.addr)
	r.options.Exclusion, r.options.Recovery.Count = 1, 1
	a.down.Store(true)
	r.start().expectResponses("closed-early")
	a.down.Store(false)
	a.handle(func(http.ResponseWriter, *http.Request) {
		r.Reset()
		a.down.Store(true)
		r.fetchBody(get("/page"))
		r.wait(0)
	})
	r.wait(10)
	equal(t, "all excluded", r.allExcluded(), true)
}

func TestWhatIsTriedElsewhere(t *testing.T) {
	a, b := newBackend(t, "a"), newBackend(t, "b")
	first := func(req *upstream.Request) string { return newRig(t, a.addr, b.addr).start().fetchBody(req) }
	a.down.Store(true)
	equal(t, "GET", first(get("/")), "b")
	equal(t, "PUT held whole", first(&upstream.Request{Method: "PUT", Target: "/", Content: []byte("x")}), "bx")
	equal(t, "POST", first(&upstream.Request{Method: "POST", Target: "/once"}), "closed-early")
	equal(t, "streamed PUT", first(&upstream.Request{Method: "PUT", Target: "/once", Body: strings.NewReader("x"), BodyLength: 1}), "closed-early")
	equal(t, "sent twice", b.asked("/once"), 0)
	a.server.Close()
	equal(t, "POST that never left", first(&upstream.Request{Method: "POST", Target: "/", Body: strings.NewReader("x"), BodyLength: -1}), "bx")
}

func TestClientsFaultsDoNotCount(t *testing.T) {
	a := newBackend(t, "a")
	r := newRig(t, a.addr+"/site")
	r.options.Exclusion = 1
	r.start()
	equal(t, "short upload", r.fetchBody(&upstream.Request{Method: "PUT", Target: "/", Body: strings.NewReader("x"), BodyLength: 2}), "bad-request")
	equal(t, "climbing path", r.fetchBody(get("/../x")), "bad-request")

	ctx, cancel := context.WithCancel(t.Context())
	a.handle(func(w http.ResponseWriter, req *http.Request) {
		if req.URL.Path == "/site/head" {
			cancel()
		} else {
			w.(http.Flusher).Flush()
		}
		<-req.Context().Done()
	})
	resp, err := r.Fetch(ctx, get("/body"))
	equal(t, "error", err, nil)
	_, err = r.Fetch(ctx, get("/head"))
	equal(t, "error", err, context.Canceled)
	_, err = io.ReadAll(resp.Body)
	resp.Body.Close()
	equal(t, "cancelled", cancelled(err), true)
	equal(t, "all excluded", r.allExcluded(), false)
	equal(t, "in progress", r.Status().Counters.InProgress, 0)
}

func TestHealthChecksAreIndependent(t *testing.T) {
	a := newBackend(t, "a")
	var quickBad, slowBad atomic.Bool
	a.handle(func(w http.ResponseWriter, req *http.Request) {
		if req.URL.Path == "/quick" && quickBad.Load() || req.URL.Path == "/slow" && slowBad.Load() {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
		fmt.Fprint(w, "a")
	})
	r := newRig(t, a.addr)
	r.options.HealthChecks = []HealthCheck{
		{URI: "/quick", Status: []int{200}, Timeout: time.Minute, Cycle: time.Second, Exclusion: 2, Recovery: 3},
		{URI: "/slow", Status: []int{200}, Timeout: time.Minute, Cycle: 10 * time.Second, Exclusion: 1, Recovery: 1, Log: true},
	}
	r.start()
	quickBad.Store(true)
	slowBad.Store(true)
	r.wait(1)
	r.expectResponses("a") // traffic does not reset a check's count
	r.wait(1)
	r.expectResponses("origins-excluded")
	r.wait(8)
	quickBad.Store(false)
	slowBad.Store(false)
	r.start() // a reload keeps both results, and probes at once
	r.wait(1)
	r.expectResponses("origins-excluded")
	r.wait(1)
	r.expectResponses("a")

	slowBad.Store(true)
	r.wait(17)
	r.expectResponses("origins-excluded")
	r.originLog.expect(t, `"uri":"/slow","status":503`)
	equal(t, "probes of the unlogged check in the log", strings.Contains(r.originLog.String(), `"uri":"/quick","status"`), false)
}

func TestHealthCheckReadsTheWholeResponse(t *testing.T) {
	a := newBackend(t, "a")
	a.handle(func(w http.ResponseWriter, req *http.Request) {
		for req.Context().Err() == nil {
			fmt.Fprint(w, "x")
			w.(http.Flusher).Flush()
			time.Sleep(5 * time.Millisecond)
		}
	})
	r := newRig(t, a.addr)
	r.options.HealthChecks = []HealthCheck{{URI: "/", Timeout: 100 * time.Millisecond, Cycle: time.Second, Exclusion: 1}}
	r.start().expectResponses("origins-excluded")
	r.originLog.expect(t, "no whole answer within 100ms")
}

func TestStandbyStepsInAndBack(t *testing.T) {
	a, b, s, u := newBackend(t, "a"), newBackend(t, "b"), newBackend(t, "s"), newBackend(t, "u")
	all := []*backend{a, b, s, u}
	r := newRig(t, a.addr, b.addr)
	r.options.Standby = []string{s.addr, u.addr}
	r.start().expectResponses("a a b b")
	r.expectIPs(all, "a b", "")

	a.down.Store(true)
	r.expectResponses("b b b b b")
	r.expectResponses("b b s s")
	got, _ := json.Marshal(r.Status())
	equal(t, "status", string(got), fmt.Sprintf(`{"VirtualHost":"shop.test","Address":[{%[1]q:"Inactive"},{%[2]q:"Active"}],`+
		`"Address2":[{%[3]q:"Active"},{%[4]q:"Inactive"}],"ActiveIP":[{%[2]q:0},{%[3]q:0}],"InactiveIP":[{%[1]q:0}]}`, a.addr, b.addr, s.addr, u.addr))

	s.down.Store(true)
	r.expectResponses("b b b b b b")
	r.expectIPs(all, "b u", "a s")
	a.down.Store(false)
	r.wait(50)
	r.expectIPs(all, "a b", "")
	r.expectResponses("a a b b")
}

func TestStoppingOriginsUnderLoadCostsNoError(t *testing.T) {
	a, b, s := newBackend(t, "a"), newBackend(t, "b"), newBackend(t, "s")
	r := newRig(t, a.addr, b.addr)
	r.options.Standby = []string{s.addr}
	r.start()
	var clients sync.WaitGroup
	for range 8 {
		clients.Go(func() {
			for s.asked("/") < 100 && !t.Failed() {
				if response := r.fetchBody(get("/")); len(response) != 1 {
					t.Error(response)
				}
			}
		})
	}
	eventually(t, "traffic", func() bool { return a.asked("/") > 50 })
	a.server.Close()
	b.server.Close()
	clients.Wait()
	r.expectResponses("s s s s s s s s") // the clients may have ended before b did
	r.expectIPs([]*backend{a, b, s}, "s", "a b")
}

func TestIdleConnectionsToStoppedOriginsDoNotUseUpARequestsTries(t *testing.T) {
	a, b, s := newBackend(t, "a"), newBackend(t, "b"), newBackend(t, "s")
	r := newRig(t, a.addr, b.addr)
	r.options.Standby = []string{s.addr}
	r.start().expectResponses("a a b b")
	a.server.Close()
	b.server.Close()
	r.expectResponses("s")
}

func TestReloadKeepsHealthAndRunningRequests(t *testing.T) {
	a, b := newBackend(t, "a"), newBackend(t, "b")
	a.down.Store(true)
	r := newRig(t, a.addr, b.addr)
	r.options.Exclusion, r.options.BusySessionCount = 1, 1
	r.start().expectResponses("b")
	a.down.Store(false)
	respond, running := make(chan struct{}), make(chan *upstream.Response, 2)
	b.handle(func(w http.ResponseWriter, _ *http.Request) {
		<-respond
		fmt.Fprint(w, "b")
	})
	for i := range 2 {
		equal(t, "busy", r.Busy(), false)
		go func(o *Origin) {
			resp, _ := o.Fetch(t.Context(), get("/held"))
			running <- resp
		}(r.Origin)
		eventually(t, "the request arrives", func() bool { return b.asked("/held") > i })
	}
	for range 10 {
		r.start().expectIPs([]*backend{a, b}, "b", "a")
		r.wait(5)
	}
	r.expectIPs([]*backend{a, b}, "a b", "")
	equal(t, "busy", r.Busy(), true)
	close(respond)
	for _, resp := range []*upstream.Response{<-running, <-running} {
		equal(t, "busy", r.Busy(), false)
		body, _ := io.ReadAll(resp.Body)
		equal(t, "body", string(body), "b")
		resp.Body.Close()
	}
}
