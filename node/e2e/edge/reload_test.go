package edge

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"tiercache/admin"
	"tiercache/node/e2e/rig"
	"tiercache/tier/origin/dnstest"
)

func TestAHundredReloadsDropNoRequestAndLeakNothing(t *testing.T) {
	t.Parallel()
	origins, secure, dns, logs := []*held{startHeld(t), startHeld(t)}, newSecurePort(t), dnstest.Start(t), t.TempDir()
	ip, port, _ := net.SplitHostPort(origins[0].Addr)
	dns.Set("app.shop.test", 60, ip)
	version := func(i int) string {
		return rig.Site([]string{"app.shop.test:" + port, origins[1].Addr, origins[1].Addr + ", " + origins[0].Addr}[i/2%3],
			fmt.Sprintf("origin: {receive_timeout: 5m, dns: {servers: [%q]}, health_checks: [{uri: /health%d, cycle: 1}]}", dns.Addr, i%5),
			fmt.Sprintf(`headers: {rules: ["/*, $RES[X-Version: %d], set"]}`, i),
		) + secure.settings() + fmt.Sprintf("log: {access: %q, origin: %q}\n", filepath.Join(logs, fmt.Sprint("a", i%3)), filepath.Join(logs, fmt.Sprint("o", i%2)))
	}
	n := rig.Start(t, rig.Options{Config: version(0)})
	n.Expect("/stored", "TCP_MISS", "/stored")
	must(t, expectReply(secure.try(http.MethodGet, "/stored", ""), "/stored"))
	download := beginHeld(t, n.Open, "/held")
	goroutines, descriptors := int(n.Metric("go_goroutines")), len(n.OpenFiles())

	const clients = 4
	load := rig.StartLoad(t, clients, func(serial int64) error {
		try, target := n.Try, "/stored"
		if serial%2 == 0 {
			try = secure.try
		}
		if serial%3 == 0 {
			target = fmt.Sprint("/new", serial)
		}
		return expectReply(try(http.MethodGet, target, ""), target)
	})
	for i := 1; i <= 100; i++ {
		if load.Await(clients); i%2 == 0 {
			n.WriteConfig(version(i))
			n.Signal(syscall.SIGHUP)
		} else if r := n.Reload(version(i)); r.Status != http.StatusOK {
			t.Fatal(r.Body)
		}
		rig.Eventually(t, "the new rule applies", func() bool {
			return n.Expect("/stored", "TCP_HIT", "/stored").Header.Get("X-Version") == fmt.Sprint(i)
		})
	}
	load.Stop()
	close(origins[0].release)
	must(t, expectReply(download(), "second"))
	// Clients and pools may keep a connection each; a leak would be a hundred.
	rig.Eventually(t, fmt.Sprintf("about %d goroutines and %d descriptors are left", goroutines, descriptors), func() bool {
		return int(n.Metric("go_goroutines")) <= goroutines+4*clients && len(n.OpenFiles()) <= descriptors+4*clients
	})
}

func TestABrokenFileIsRefusedAndChangesNothing(t *testing.T) {
	t.Parallel()
	origin, other := rig.StartOrigin(t, shop), rig.StartOrigin(t, shop)
	n := rig.Start(t, rig.Options{Inside: true, Config: rig.Site(origin.Addr, "origin: {health_checks: [{uri: /health, cycle: 50ms}]}")})
	n.Expect("/stored", "TCP_MISS", "/stored")
	moved, missing := rig.Site(other.Addr), filepath.Join(t.TempDir(), "none", "missing")
	for i, c := range [][2]string{
		{moved + "defaults: [", "tiercache.yaml:3"},
		{moved + "max_conections: 1\n", "max_connections"},
		{moved + "defaults: {access: {rules: ['/a, forbid']}}\n", "forbid"},
		{moved + "defaults: {access: {rules_file: " + missing + "}}\n", missing},
		{moved + "log: {access: " + n.ConfigPath() + "/log}\n", "log.access"},
		{moved + "  - {name: b.test, origin: {addresses: ['https://" + other.Addr + "'], tls: {ca_file: " + n.ConfigPath() + "}}}\n", "ca_file"},
		{"", "vhosts"},
	} {
		if r := n.Reload(c[0]); r.Status/100 != 4 || !strings.Contains(r.Body, c[1]) {
			t.Fatalf("got %d %s, want a refusal that names %s", r.Status, r.Body, c[1])
		}
		n.Expect("/stored", "TCP_HIT", "/stored")
		n.Expect(fmt.Sprint("/new", i), "TCP_MISS", fmt.Sprint("/new", i))
	}
	probes := origin.Count("/health")
	rig.Eventually(t, "the health check still runs", func() bool { return origin.Count("/health") > probes+1 })
	if other.Total() > 0 {
		t.Error("the origin of a refused file was used")
	}
	if n.Metric("tiercache_reload_refused") != 1 || !strings.Contains(n.Admin("/monitoring/overview").Body, "reload was refused") {
		t.Error("only the log tells of the refusal")
	}
	if n.Reload(moved); n.Metric("tiercache_reload_refused") != 0 {
		t.Error("a good reload does not clear it")
	}
}

func TestAReloadNamesWhatNeedsARestartAndAppliesTheRest(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, shop)
	n := rig.Start(t, rig.Options{Inside: true, Config: rig.Site(origin.Addr)})
	n.WriteConfig(rig.Site(origin.Addr) + "  - {name: b.test, origin: {addresses: [" + origin.Addr + "]}}\nstore: {memory: 64MiB}\n" + newSecurePort(t).settings())
	for range 2 { // they are named for as long as they are not in force
		named := rig.AdminJSON[admin.Envelope[admin.Reloaded]](n, "/conf/reload").Result.NeedsRestart
		if slices.Sort(named); !slices.Equal(named, []string{"store.memory", "tls.listen"}) {
			t.Errorf("got %v", named)
		}
	}
	n.Expect("/a", "TCP_MISS", "/a", "Host: b.test")
	n.Reload(rig.Site(origin.Addr))
	if r := n.Get("/a", "Host: b.test"); r.Status != http.StatusNotFound {
		t.Errorf("a vhost that was removed gives %d", r.Status)
	}
}

func awaitRefusal(t *testing.T, address string) {
	t.Helper()
	rig.Eventually(t, "new connections are refused", func() bool {
		ctx, cancel := context.WithTimeout(t.Context(), rig.Timeout/200)
		defer cancel()
		c, err := new(net.Dialer).DialContext(ctx, "tcp", address)
		if err == nil {
			c.Close()
		}
		return errors.Is(err, syscall.ECONNREFUSED)
	})
}

func TestSIGTERMFinishesWhatIsUnderWay(t *testing.T) {
	t.Parallel()
	origin, secure := startHeld(t), newSecurePort(t)
	n := rig.Start(t, rig.Options{Config: rig.Site(origin.Addr, longTimeout) + secure.settings() + "shutdown_timeout: 5m\n"})
	idle, upload := rig.Dial(t, n.Addr, nil), rig.Dial(t, n.Addr, nil)
	idle.Send(head("GET /a")).Expect(http.StatusOK)
	upload.Send(head("PUT /b", "Content-Length: 2", "Expect: 100-continue")).Expect(http.StatusContinue)
	downloads := []func() rig.Reply{beginHeld(t, n.Open, "/held"), beginHeld(t, secure.open, "/held")}

	n.Signal(syscall.SIGTERM)
	awaitRefusal(t, n.Addr)
	idle.ExpectEnd()
	if ready, alive := n.Admin("/readyz").Status, n.Admin("/healthz").Status; ready != http.StatusServiceUnavailable || alive != http.StatusOK {
		t.Errorf("/readyz gives %d and /healthz %d", ready, alive)
	}
	must(t, expectReply(upload.Send("ab").Reply(), "/bab"))
	upload.ExpectEnd()
	upload.Close()
	close(origin.release)
	for _, download := range downloads {
		must(t, expectReply(download(), "second"))
	}
	if code := n.ExitCode(); code != 0 {
		t.Errorf("exit status %d", code)
	}
	n.Start()
	n.Expect("/held", "TCP_HIT", "firstsecond")
}

func TestShutdownTimeoutCutsTheRestVisibly(t *testing.T) {
	t.Parallel()
	origin, secure := startHeld(t), newSecurePort(t)
	n := rig.Start(t, rig.Options{Config: rig.Site(origin.Addr, longTimeout) + secure.settings() + "shutdown_timeout: 200ms\n"})
	downloads := []func() rig.Reply{beginHeld(t, n.Open, "/held"), beginHeld(t, secure.open, "/held")}
	old := rig.Dial(t, n.Addr, nil).Send("GET /held HTTP/1.0\r\nHost: " + rig.Host + "\r\n\r\n")
	_, err := old.Input.Peek(1)
	must(t, err)
	n.Stop()
	for i, download := range append(downloads, old.Reply) {
		if r := download(); r.Err == nil {
			t.Errorf("download %d ended cleanly with %q", i, r.Body)
		}
	}
}
