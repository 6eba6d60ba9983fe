package sites

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

func as(client string) string { return "X-Forwarded-For: " + client }

func limiting(rules ...string) string {
	return "rate_limit: {rules: ['" + strings.Join(rules, "', '") + "']}"
}

func TestAFloodLimitsItsSenderAlone(t *testing.T) {
	t.Parallel()
	clock := rig.NewClock()
	config := behindBalancer + vhost(from(startNamed(t, "site")), limiting("$IP[192.0.2.9], no", "*, 6/m, 4"))
	child := rig.StartCluster(t, 1, 1, rig.Options{Clock: clock, Config: config}).Children[0]
	served := func(requests int, clients ...string) (count int) {
		for i := range requests {
			switch r := child.Get(fmt.Sprint("/", i%7), as(clients[i%len(clients)])); {
			case r.Status == http.StatusOK:
				count++
			case r.Status != http.StatusTooManyRequests || r.Header.Get("Retry-After") != "10":
				t.Fatalf("got %d %v", r.Status, r.Header)
			}
		}
		return count
	}
	expectServed := func(what string, got, want int) {
		t.Helper()
		if got != want {
			t.Errorf("%s: %d were served, want %d", what, got, want)
		}
	}
	expectServed("the flood", served(50, "192.0.2.1"), 4)
	expectServed("its neighbour", served(4, "192.0.2.2"), 4)
	expectServed("the exempt", served(50, "192.0.2.9"), 50)
	expectServed("one /64", served(50, "2001:db8::1", "2001:db8::ffff:2"), 4)
	expectServed("the next /64", served(4, "2001:db8:0:1::1"), 4)
	reload(t, config, child)
	expectServed("after a reload", served(5, "192.0.2.1"), 0)
	clock.Advance(20 * time.Second)
	expectServed("20 s later", served(5, "192.0.2.1"), 2)
}

func TestALimitOfMissesLeavesHitsFree(t *testing.T) {
	t.Parallel()
	origin := startNamed(t, "site")
	child, _ := startTiers(t, behindBalancer+vhost(from(origin), limiting("*, 1/m, 2, misses")))
	for range 10 {
		expectBody(t, child.Get("/a", as("192.0.2.1")), "site /a")
	}
	expectBody(t, child.Try(http.MethodPost, "/b", "x", as("192.0.2.1")), "site /b")
	expectStatus(t, "a third miss", child.Get("/c", as("192.0.2.1")), http.StatusTooManyRequests)
	expectStatus(t, "a POST", child.Try(http.MethodPost, "/b", "x", as("192.0.2.1")), http.StatusTooManyRequests)
	child.Expect("/a", "TCP_HIT", "site /a", as("192.0.2.1"))
	child.Expect("/c", "TCP_MISS", "site /c", as("192.0.2.2"))
	if origin.Total() != 3 {
		t.Errorf("the origin was asked %d times", origin.Total())
	}
}

func TestManyAddressesLeaveMemoryBounded(t *testing.T) {
	if rig.Race() {
		t.Skip("the race detector's memory is not the node's")
	}
	t.Parallel()
	const batch = 200
	addresses := 100_000
	if rig.Long() {
		addresses = 1_000_000
	}
	n := rig.Start(t, rig.Options{Config: behindBalancer + vhost(from(startNamed(t, "site")), limiting("*, 1/m, 3"))})
	wire := rig.Dial(t, n.Addr, nil)
	ask := func(first, count int) {
		var requests strings.Builder
		for i := first; i < first+count; i++ {
			fmt.Fprintf(&requests, "GET /a HTTP/1.1\r\nHost: %s\r\n%s\r\n\r\n", rig.Host, as(fmt.Sprintf("10.%d.%d.%d", i>>16, i>>8&255, i&255)))
		}
		wire.Send(requests.String())
		for range count {
			wire.Expect(http.StatusOK)
		}
	}
	ask(0, batch)
	before := n.RSS()
	for first := batch; first < addresses; first += batch {
		ask(first, batch)
	}
	grown := n.RSS() - before
	t.Logf("%d addresses added %d KiB", addresses, grown>>10)
	if grown > 24<<20 {
		t.Error("that is too much")
	}
}
