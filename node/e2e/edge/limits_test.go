package edge

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"tiercache/node/e2e/rig"
)

func TestMaxConnections(t *testing.T) {
	t.Parallel()
	config := rig.Site(rig.StartOrigin(t, shop).Addr)
	n := rig.Start(t, rig.Options{Inside: true, Config: config + "max_connections: 2\n"})
	ask := func() *rig.Wire { return rig.Dial(t, n.Addr, nil).Send(head("GET /a")) }
	first, second := ask(), ask()
	first.Expect(http.StatusOK)
	second.Expect(http.StatusOK)
	ask().Expect(http.StatusServiceUnavailable)
	second.Send(head("GET /a")).Expect(http.StatusOK)
	first.Close()
	rig.Eventually(t, "the place is free again", func() bool { return ask().Reply().Status == http.StatusOK })
	ask().Expect(http.StatusServiceUnavailable)
	n.Reload(config + "max_connections: 3\n")
	ask().Expect(http.StatusOK)
}

func TestClientKeepAliveIsTheVhosts(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, shop)
	n := rig.Start(t, rig.Options{Inside: true, Config: "defaults: {origin: {addresses: [" + origin.Addr + "]}}\n" +
		"vhosts: [{name: shop.test}, {name: brief.test, client_keep_alive: 1}, {name: once.test, client_keep_alive: 0}]\n"})
	ask := func(host string) *rig.Wire {
		w := rig.Dial(t, n.Addr, nil)
		w.Send("GET /a HTTP/1.1\r\nHost: " + host + "\r\n\r\n").Expect(http.StatusOK)
		return w
	}
	lasting, began := ask(rig.Host), time.Now()
	ask("once.test").ExpectEnd()
	if ask("brief.test").ExpectEnd(); time.Since(began) < time.Second {
		t.Error("a connection was closed early")
	}
	lasting.Send(head("GET /a")).Expect(http.StatusOK)
}

func TestRequestsThatWaitedOutAPauseAreNotTakenForIdleness(t *testing.T) {
	t.Parallel()
	n := rig.Start(t, rig.Options{Config: rig.Site(rig.StartOrigin(t, shop).Addr, "client_keep_alive: 3")})
	wires := make([]*rig.Wire, 50)
	for i := range wires {
		wires[i] = rig.Dial(t, n.Addr, nil)
	}
	n.Get("/a")
	for _, w := range wires {
		w.Send(head("GET /a"))
	}
	for _, w := range wires {
		w.Expect(http.StatusOK)
	}
	n.Pause()
	time.Sleep(100 * time.Millisecond) // the signal takes effect a moment later
	for _, w := range wires {
		w.Send(head("GET /a"))
	}
	time.Sleep(3500 * time.Millisecond)
	n.Resume()
	for _, w := range wires {
		w.Expect(http.StatusOK)
	}
}

func TestRunningOutOfDescriptorsPasses(t *testing.T) {
	t.Parallel()
	n := rig.Start(t, rig.Options{Config: rig.Site(rig.StartOrigin(t, shop).Addr, "client_keep_alive: 1h", "origin: {exclusion: 1}") + "store: {fail_count: 1}\n"})
	n.Expect("/a", "TCP_MISS", "/a")
	limit := uint64(len(n.OpenFiles()) + 10)
	must(t, unix.Prlimit(n.PID(), unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: limit, Max: limit}, nil))
	crowd := make([]*rig.Wire, 25)
	for i := range crowd {
		crowd[i] = rig.Dial(t, n.Addr, nil).Send(head("GET /a"))
	}
	n.AwaitLog("cannot accept connections")
	for i := range 8 { // enough to need new files on the disk
		n.Try(http.MethodGet, fmt.Sprint("/bytes/", 3*mib+i), "")
	}
	for _, w := range crowd {
		w.Expect(http.StatusOK) // idle connections make way
	}
	for _, w := range crowd {
		w.Close()
	}
	rig.Eventually(t, "descriptors are free", func() bool { return len(n.OpenFiles()) < int(limit)-3 })
	n.Expect("/b", "TCP_MISS", "/b")
	rig.Eventually(t, "large objects are stored again", func() bool { return n.Get(fmt.Sprint("/bytes/", 2*mib)).Result() == "TCP_HIT" })
	if state := n.Admin("/monitoring/realtime").Body; !strings.Contains(state, `"Normal"`) {
		t.Errorf("the disk was blamed: %s", state)
	}
}

func TestIdleConnectionsCostLittle(t *testing.T) {
	// The collector's fixed allowance would drown the cost of fewer TLS connections.
	count, kinds := 2000, []string{"plain"}
	if rig.Long() {
		count, kinds = 10_000, []string{"plain", "http/1.1", "h2"}
	} else if rig.Race() {
		t.Skip("the race detector's memory would be counted")
	}
	for _, kind := range kinds {
		t.Run(kind, func(t *testing.T) {
			secure := newSecurePort(t)
			n := rig.Start(t, rig.Options{Config: rig.Site(rig.StartOrigin(t, shop).Addr, "client_keep_alive: 1h") + secure.settings()})
			const target = "/bytes/20000"
			n.Get(target)
			before := n.RSS()
			for range count {
				switch kind {
				case "plain":
					rig.Dial(t, n.Addr, nil).Send(head("GET " + target)).Expect(http.StatusOK)
				case "http/1.1":
					rig.Dial(t, secure.addr, secure.certificate.Trust(rig.Host)).Send(head("GET " + target)).Expect(http.StatusOK)
				default:
					secure.client.Transport = secure.client.Transport.(*http.Transport).Clone()
					t.Cleanup(secure.client.Transport.(*http.Transport).CloseIdleConnections)
					must(t, secure.try(http.MethodGet, target, "").Err)
				}
			}
			each, open, limit := float64(n.RSS()-before)/1024/float64(count), len(n.OpenFiles()), 30.0
			if t.Logf("%d connections: %.1f KiB each", count, each); each > limit || open < count {
				t.Errorf("the limit is %.0f KiB; %d descriptors are open", limit, open)
			}
		})
	}
}
