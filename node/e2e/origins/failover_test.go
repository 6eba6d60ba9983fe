package origins

import (
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

func pagesSent(server *rig.Nginx) (n int) {
	for _, sent := range server.Log() {
		if strings.HasPrefix(sent.Target, "/page") {
			n++
		}
	}
	return n
}

func TestStoppingAnNginxUnderLoadCostsNoError(t *testing.T) {
	t.Parallel()
	root, page := t.TempDir(), rig.Text("page", 100_000)
	writeFile(t, filepath.Join(root, "page"), strings.NewReader(page), time.Hour)
	a, b, standby := rig.StartNginx(t, root, ""), rig.StartNginx(t, root, ""), rig.StartNginx(t, root, "")
	config, logs := logged(t, rig.Site(a.Addr+", "+b.Addr, fmt.Sprintf("origin: {standby: [%s], %s}", standby.Addr, quickRecovery)))
	n := rig.Start(t, rig.Options{Config: config, Inside: true})
	load := rig.StartLoad(t, 4, func(serial int64) error { return uncached(n, serial, page) })
	load.Await(40)
	awaitIPs(t, n, []string{a.Addr, b.Addr})
	if pagesSent(a) == 0 || pagesSent(b) == 0 || pagesSent(standby) != 0 {
		t.Fatalf("the origins sent %d and %d pages, the standby %d", pagesSent(a), pagesSent(b), pagesSent(standby))
	}

	a.Stop()
	awaitIPs(t, n, []string{b.Addr, standby.Addr}, a.Addr)
	if status := statusOf(n); status.Address[0][a.Addr] != "Inactive" || status.Address[1][b.Addr] != "Active" || status.Address2[0][standby.Addr] != "Active" {
		t.Errorf("got %+v", status)
	}
	rig.Eventually(t, "the standby serves", func() bool { return pagesSent(standby) > 10 })
	awaitLine(t, logs, a.Addr, `"cause":"connect-failed"`)

	a.Start()
	awaitIPs(t, n, []string{a.Addr, b.Addr})
	load.Stop()
	fromA, fromStandby := pagesSent(a), pagesSent(standby)
	for serial := range int64(20) {
		if err := uncached(n, -serial, page); err != nil {
			t.Fatal(err)
		}
	}
	rig.Eventually(t, "the recovered origin has had its half", func() bool { return pagesSent(a) >= fromA+10 })
	if pagesSent(standby) > fromStandby+1 { // nginx logs a request after it has answered
		t.Error("the standby did not step back")
	}
}

func TestWithEveryOriginOutWhatIsStoredIsServed(t *testing.T) {
	t.Parallel()
	var broken, changed atomic.Bool
	clock := rig.NewClock()
	serve := func(w http.ResponseWriter, r *http.Request) {
		if broken.Load() {
			panic(http.ErrAbortHandler) // unlike a closed port, this lets the test see who calls
		}
		fmt.Fprint(w, r.URL.Path, changed.Load())
	}
	a, b := rig.StartOrigin(t, serve), rig.StartOrigin(t, serve)
	a.Clock, b.Clock = clock, clock
	site := rig.Site(a.Addr+", "+b.Addr, "origin: {last_resort: off, "+quickRecovery+"}", `ttl: {custom: ["/fresh, 1d", "/*, 60"]}`)
	// A child that took its slow parent for dead would ask the origins itself.
	c := rig.StartCluster(t, 1, 1, rig.Options{Clock: clock, Config: site + "cluster: {network: wan, purge_timeout: 30s}\n"})
	child, parent := c.Children[0], c.Parents[0]
	stored := []string{"/fresh", "/expired", "/purged"}
	for _, target := range stored {
		child.Expect(target, "TCP_MISS", target+"false")
	}
	broken.Store(true)
	for i := range 3 {
		if r := child.Get(fmt.Sprint("/new", i)); r.Status != http.StatusInternalServerError || r.Result() != "TCP_ERROR" {
			t.Fatalf("got %d %s", r.Status, r.Result())
		}
	}
	awaitIPs(t, parent, nil, a.Addr, b.Addr)
	child.Invalidate("purge?url=" + rig.Host + "/purged")

	traffic := func() int { return len(a.Requests()) + len(b.Requests()) }
	before := [2]int{len(a.Requests()), len(b.Requests())}
	for range 3 {
		clock.Advance(time.Hour)
		for _, n := range c.Nodes() {
			n.Expect("/fresh", "TCP_HIT", "/freshfalse")
			for _, target := range stored[1:] {
				// The child's own upstream does answer, so its result is that of the parent's reply.
				r := n.Get(target)
				if r.Body != target+"false" || n == parent && r.Result() != "TCP_REF_FAIL_HIT" || !strings.Contains(r.Header.Get("Cache-Status"), "upstream-unreachable") {
					t.Fatalf("%s %s: got %q %v", n.Name, target, r.Body, r.Header)
				}
			}
			if r := n.Get("/never"); r.Status != http.StatusInternalServerError || !strings.Contains(r.Body, "origins-excluded") {
				t.Fatalf("got %d %q", r.Status, r.Body)
			}
		}
	}
	rig.Eventually(t, "the origins are probed", func() bool { return traffic() > before[0]+before[1]+2 })
	for i, origin := range []*rig.Origin{a, b} {
		for _, r := range origin.Requests()[before[i]:] {
			if r.RequestURI != "/probe" {
				t.Errorf("an excluded origin was asked for %s", r.RequestURI)
			}
		}
	}

	changed.Store(true)
	broken.Store(false)
	awaitIPs(t, parent, []string{a.Addr, b.Addr})
	clock.Advance(time.Minute)
	child.Expect("/expired", "TCP_REF_MISS", "/expiredtrue")
	child.Expect("/purged", "TCP_REF_MISS", "/purgedtrue")
}

func TestAStoppedOriginStaysOutAcrossReloadsUntilItIsReset(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, says("up"))
	config := rig.Site(origin.Addr, "origin: {exclusion: 1, recovery: {count: 0}}")
	n := rig.Start(t, rig.Options{Config: config, Inside: true})
	n.Expect("/stored", "TCP_MISS", "up")
	origin.Stop()
	n.Invalidate("expire?url=" + rig.Host + "/stored")
	n.Expect("/stored", "TCP_REF_FAIL_HIT", "up")
	origin.Start()
	if r := n.Reload(config + "max_connections: 99\n"); r.Status != http.StatusOK {
		t.Fatal(r.Body)
	}
	awaitIPs(t, n, nil, origin.Addr)
	for _, route := range []string{"/command/resetorigin", "/monitoring/origin"} {
		if r := n.Admin(route + "?vhost=other.test"); r.Status/100 != 4 {
			t.Errorf("%s of an unknown vhost: got %d", route, r.Status)
		}
	}
	if r := n.Get("/a"); r.Result() != "TCP_ERROR" {
		t.Fatalf("got %s", r.Result())
	}
	n.Admin("/command/resetorigin?vhost=" + rig.Host)
	n.Expect("/b", "TCP_MISS", "up")
	pooled := origin.Last().RemoteAddr
	if n.Expect("/c", "TCP_MISS", "up"); origin.Last().RemoteAddr != pooled {
		t.Error("the connection was not reused")
	}
	n.Admin("/command/resetorigin")
	if n.Expect("/d", "TCP_MISS", "up"); origin.Last().RemoteAddr == pooled {
		t.Error("the connection outlived the reset")
	}
}

func TestAHealthCheckTakesOutAnOriginThatStillAnswers(t *testing.T) {
	t.Parallel()
	var sick atomic.Bool
	a, b := rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		if sick.Load() && r.URL.Path == "/health" {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
		fmt.Fprint(w, "a")
	}), rig.StartOrigin(t, says("b"))
	config, logs := logged(t, rig.Site(a.Addr+", "+b.Addr, "origin: {health_checks: [{uri: /health, status: [200], cycle: 50ms, recovery: 2}]}"))
	n := rig.Start(t, rig.Options{Config: config, Inside: true})
	sick.Store(true)
	awaitIPs(t, n, []string{b.Addr}, a.Addr)
	awaitLine(t, logs, a.Addr, `"status":503`)
	for serial := range int64(4) {
		if err := uncached(n, serial, "b"); err != nil {
			t.Fatal(err)
		}
	}
	sick.Store(false)
	awaitIPs(t, n, []string{a.Addr, b.Addr})
}
