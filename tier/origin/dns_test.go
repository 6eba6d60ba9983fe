package origin

import (
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"tiercache/tier/origin/dnstest"
)

const (
	app = "app.shop.test"
	ipA = "127.0.0.1"
	ipB = "127.0.0.2"
	ipC = "127.0.0.3"
)

// farm is backends a, b and c on one port of three loopback IPs, and a rig whose address is a name.
type farm struct {
	*rig
	a, b, c *backend
	port    string
}

func newFarm(t *testing.T) *farm {
	for range 20 {
		f := &farm{a: newBackend(t, "a")}
		_, f.port, _ = net.SplitHostPort(f.a.addr)
		f.b, _ = listenBackend(t, "b", ipB+":"+f.port)
		f.c, _ = listenBackend(t, "c", ipC+":"+f.port)
		if f.b != nil && f.c != nil {
			f.rig = newRig(t, app+":"+f.port)
			f.options.Exclusion = 1
			return f
		}
	}
	t.Fatal("no port is free on all three IPs")
	return nil
}

func (f *farm) expectTable(active, inactive string) {
	f.t.Helper()
	f.expectIPs([]*backend{f.a, f.b, f.c}, active, inactive)
}

func TestNamesAreResolvedEveryOneToTenSeconds(t *testing.T) {
	for ttl, want := range map[uint32]int{0: 60, 1: 60, 8: 15, 86400: 6} {
		f := newFarm(t)
		f.dns.Set(app, ttl, ipA)
		f.start().wait(60)
		equal(t, fmt.Sprint("look-ups with TTL ", ttl), f.dns.Queries(app)-1, want)
		f.expectResponses("a")
		f.dnsLog.expect(t, fmt.Sprintf(`"ips":{"127.0.0.1":%d}`, ttl))
	}
}

func TestAnIPLivesForItsTTLCappedAndRenewed(t *testing.T) {
	for _, c := range []struct{ ttl, maxTTL, lives int }{{25, 60, 25}, {300, 35, 35}, {300, 0, 300}} {
		f := newFarm(t)
		f.options.DNS.MaxTTL = time.Duration(c.maxTTL) * time.Second
		f.dns.Set(app, uint32(c.ttl), ipA)
		f.start().wait(403)
		equal(t, "seconds left", f.Status().ActiveIP[0].TTL, int64(c.lives-3))
		f.dns.Set(app, uint32(c.ttl), ipB)
		f.wait(c.lives - 4)
		f.expectResponses("a b")
		f.wait(1)
		f.expectTable("b", "")
	}
}

func TestTrafficAndPooledConnectionsFollowAMovedRecord(t *testing.T) {
	f := newFarm(t)
	f.options.Balance = Session
	f.dns.Set(app, 4, ipA)
	f.start()
	running, err := f.Fetch(t.Context(), get("/"))
	equal(t, "error", err, nil)
	f.expectResponses("a a")
	f.dns.Set(app, 4, ipB)
	f.wait(4)
	f.expectResponses("b b b")
	n, _ := running.Body.Read(make([]byte, 8))
	equal(t, "bytes of the running request", n, 1)
	eventually(t, "the old connections close", func() bool { return f.a.open.Load() == 0 })
	f.dnsLog.expect(t, "IP added", "IP dropped")
}

func TestTheLastIPsStayAndBackupIsUsedWhileResolvingFails(t *testing.T) {
	f := newFarm(t)
	for _, ip := range []string{ipA, ipB, ipC} {
		f.dns.Set(app, 20, ip)
		f.start().wait(200)
	}
	f.expectTable("c", "")
	f.dns.SetMode(dnstest.Fail)
	f.wait(10)
	f.expectTable("b c", "") // a was seen 410 s ago, b 210 s
	f.wait(3600)
	f.expectTable("c", "")
	f.expectResponses("c")

	f.dns.SetMode(dnstest.Answer)
	f.dns.Set(app, 20)
	f.wait(100)
	f.expectResponses("c")
	f.dns.Set(app, 20, ipA)
	f.wait(1)
	f.expectTable("a", "")
	f.dnsLog.expect(t, "SERVFAIL", "NXDOMAIN")
}

func TestFailureIsTrackedByIP(t *testing.T) {
	f := newFarm(t)
	f.options.Addresses = append(f.options.Addresses, "other.test:"+f.port)
	f.dns.Set(app, 60, ipA, ipB)
	f.dns.Set("other.test", 60, ipA)
	f.a.down.Store(true)
	f.start().expectResponses("b b b b")
	equal(t, "requests to the failed IP, under both names", f.a.asked("/page"), 1)
	f.wait(100) // seeing it again does not clear it
	f.expectTable("b", "a")
	equal(t, "addresses", fmt.Sprint(f.Status().Address[0].Active, f.Status().Address[1].Active), "true false")
}

func TestANameThatIsOutStaysOutUntilOneIPRecovers(t *testing.T) {
	f := newFarm(t)
	f.options.LastResort = false
	f.dns.Set(app, 20, ipA)
	f.a.down.Store(true)
	f.c.down.Store(true)
	f.start().expectResponses("closed-early origins-excluded")
	f.dns.Set(app, 20, ipB, ipC)
	f.wait(10)
	f.expectTable("", "a b c")
	f.wait(49)
	f.expectTable("", "b c")
	f.expectResponses("origins-excluded")
	f.wait(1)
	f.expectTable("b", "c")
	f.dns.Set(app, 20, ipA, ipB, ipC) // the name is back, so a new IP starts in
	f.wait(10)
	f.expectTable("a b", "c")
}

func TestNewIPsOfANameThatFailsItsHealthCheckMustPassIt(t *testing.T) {
	f := newFarm(t)
	f.options.HealthChecks = []HealthCheck{DefaultHealthCheck()}
	f.dns.Set(app, 0, ipA)
	f.a.down.Store(true)
	f.start().wait(20)
	f.dns.Set(app, 0, ipB)
	f.wait(40)
	f.expectTable("", "b")
	f.wait(1)
	f.expectTable("b", "")
}

func TestAnExcludedIPThatExpiresIsDropped(t *testing.T) {
	f := newFarm(t)
	f.dns.Set(app, 20, ipA, ipB)
	f.a.down.Store(true)
	f.start().expectResponses("b b")
	f.dns.Set(app, 20, ipB)
	f.wait(19)
	f.expectTable("b", "a")
	f.wait(1)
	probes := f.a.asked("/")
	f.dns.SetMode(dnstest.Fail) // not even backup brings it back
	f.wait(60)
	f.expectTable("b", "")
	equal(t, "probes", f.a.asked("/"), probes)
}

func TestHostsFileAndSearchDomains(t *testing.T) {
	f := newFarm(t)
	f.options.Addresses = []string{"app:" + f.port}
	writeFile(t, f.env.ResolvConf, "search none.test shop.test\n")
	f.dns.Set(app, 1, ipA)
	f.start().expectResponses("a")
	writeFile(t, f.env.HostsFile, "# "+ipC+" app\n::1 app\n"+ipB+"\tother APP # comment\n"+ipC+" app2\n")
	f.wait(1)
	f.expectTable("b", "")
}

func TestAliasesLargeAnswersAndSecondServers(t *testing.T) {
	f := newFarm(t)
	broken := dnstest.Start(t)
	broken.SetMode(dnstest.Fail)
	f.options.DNS.Servers = []string{broken.Addr, f.dns.Addr}
	var many []string // listed, never dialled
	for i := range 100 {
		many = append(many, fmt.Sprint("127.0.1.", i+1))
	}
	f.dns.Alias(app, 7, "pool.test")
	f.dns.Set("pool.test", 50, many...)
	ips := f.start().Status().ActiveIP
	equal(t, "IPs", len(ips), 100)
	equal(t, "TTL", ips[0].TTL, 7)

	f.dns.Set("pool.test", 50, "::1")
	f.wait(7)
	equal(t, "with AAAA alone", fmt.Sprint(f.Status().ActiveIP), "[{[::1]:"+f.port+" 7}]")
	f.dns.Alias("pool.test", 7, app)
	f.wait(4)
	f.dnsLog.expect(t, "too many CNAMEs")
}

func TestOnlyTheFirstLookUpIsWaitedFor(t *testing.T) {
	f := newFarm(t)
	f.dns.Set(app, 1, ipA)
	f.load()
	first := make(chan string)
	go func() { first <- f.fetchBody(get("/")) }()
	f.wait(0)
	equal(t, "first answer", <-first, "a")

	f.dns.SetMode(dnstest.Silent)
	f.load() // a reload keeps the table
	done := make(chan struct{})
	go func() {
		defer close(done)
		f.wait(0)
	}()
	eventually(t, "a look-up hangs", func() bool { return f.dns.Queries(app) == 2 })
	f.expectResponses("a a")
	equal(t, "look-ups that have ended", f.Status().Counters.LookUps, 1)
	f.Close()
	<-done
}

func TestANameThatNeverResolved(t *testing.T) {
	f := newFarm(t)
	f.options.ConnectTimeout = 50 * time.Millisecond
	f.load()
	f.expectResponses("connect-timeout")
	f.wait(0)
	_, err := f.Fetch(t.Context(), get("/"))
	equal(t, "error", err.Error(), "connect-failed: resolving "+app+": no such name (NXDOMAIN)")

	f.options.Standby, f.options.ConnectTimeout = []string{f.c.addr}, time.Minute
	f.start().expectResponses("c")
	f.dns.Set(app, 60, ipA)
	f.wait(1)
	f.expectResponses("a a")
}

func FuzzHostsEntries(f *testing.F) {
	f.Add("127.0.0.1 a b # c\n::1\tb\nb b")
	f.Fuzz(func(t *testing.T, text string) {
		for _, a := range hostsEntries(text, "b", true) {
			if !a.ip.Is4() || !strings.ContainsAny(text, "bB") {
				t.Fatalf("%q gives %v", text, a.ip)
			}
		}
	})
}
