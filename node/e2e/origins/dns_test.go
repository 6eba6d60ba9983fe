package origins

import (
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"

	"tiercache/node/e2e/rig"
	"tiercache/tier/origin/dnstest"
)

const appName = "app.shop.test"

// twin is one of several servers on one port, as the IPs of a name are.
type twin struct {
	ip, addr string
	open     atomic.Int64
}

func startTwins(t *testing.T, names ...string) (twins []*twin, port string) {
	port = "0"
	for _, name := range names {
		w := &twin{ip: rig.NewIP()}
		l, err := net.Listen("tcp", w.ip+":"+port)
		if err != nil {
			t.Fatal(err)
		}
		w.addr = l.Addr().String()
		_, port, _ = net.SplitHostPort(w.addr)
		server := &httptest.Server{Listener: l, Config: &http.Server{
			Handler: http.HandlerFunc(func(out http.ResponseWriter, r *http.Request) { fmt.Fprint(out, name, " as ", r.Host) }),
			ConnState: func(_ net.Conn, state http.ConnState) {
				w.open.Add(map[http.ConnState]int64{http.StateNew: 1, http.StateClosed: -1}[state])
			},
		}}
		server.Start()
		t.Cleanup(server.Close)
		twins = append(twins, w)
	}
	return twins, port
}

func TestTrafficAndPooledConnectionsFollowAMovedRecord(t *testing.T) {
	t.Parallel()
	twins, port := startTwins(t, "old", "new")
	host := appName + ":" + port
	old, moved, dns := twins[0], twins[1], dnstest.Start(t)
	dns.Set(appName, 1, old.ip)
	config, logs := logged(t, rig.Site(host, fmt.Sprintf("origin: {reuse_timeout: 1h, dns: {servers: [%q]}}", dns.Addr)))
	n := rig.Start(t, rig.Options{Config: config, Inside: true})
	n.Expect("/first", "TCP_MISS", "old as "+host)
	load := rig.StartLoad(t, 2, func(serial int64) error { return uncached(n, serial, "old as "+host, "new as "+host) })
	load.Await(10)

	dns.Set(appName, 1, moved.ip)
	awaitIPs(t, n, []string{moved.addr})
	rig.Eventually(t, "the connections to the old IP close", func() bool { return old.open.Load() == 0 })
	for i := range 4 {
		n.Expect(fmt.Sprint("/after", i), "TCP_MISS", "new as "+host)
	}
	awaitLine(t, logs, appName, "resolved", moved.ip)
}

func TestRequestsGoOnWhileDNSIsDown(t *testing.T) {
	t.Parallel()
	for name, mode := range map[string]dnstest.Mode{"failing": dnstest.Fail, "silent": dnstest.Silent} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			twins, port := startTwins(t, "app")
			host := appName + ":" + port
			dns := dnstest.Start(t)
			dns.Set(appName, 3600, twins[0].ip)
			config := rig.Site(host, fmt.Sprintf("origin: {reuse_timeout: 0, dns: {servers: [%q], max_ttl: 1}}", dns.Addr))
			n := rig.Start(t, rig.Options{Config: config, Inside: true})
			load := rig.StartLoad(t, 1, func(serial int64) error { return uncached(n, serial, "app as "+host) })
			load.Await(1)
			if left := statusOf(n).ActiveIP[0][twins[0].addr]; left > 1 {
				t.Errorf("the IP has %d s left, above max_ttl", left)
			}
			dns.SetMode(mode)
			n.AwaitLog("origin name does not resolve")
			n.Reload(config) // the table must outlive it
			load.Await(10)
			awaitIPs(t, n, []string{twins[0].addr})
		})
	}
}
