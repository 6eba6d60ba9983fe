package compression

import (
	"bytes"
	"fmt"
	"net"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"tiercache/node/config"
	"tiercache/node/e2e/rig"
)

func TestOneFetchServesEveryCodingAndEachIsMadeOnce(t *testing.T) {
	t.Parallel()
	origin := startSite(t)
	cluster := rig.StartCluster(t, 1, 2, rig.Options{Config: rig.Site(origin.Addr, "preset: web"), Inside: true})
	sizes := map[string]int{"/2000?gzip&Vary=Accept-Encoding": small, "/40000?Vary=Accept-Language,Accept-Encoding": medium, "/70000?unsized": large}
	for target, size := range sizes {
		etags := map[string]bool{expectPlain(t, cluster.Children[0], target, page(0, size)).Header.Get("ETag"): true}
		for _, coding := range codings {
			first := awaitCoded(t, cluster.Children[0], target, coding, page(0, size))
			other := awaitCoded(t, cluster.Children[1], target, coding, page(0, size))
			again := cluster.Children[0].Expect(target, "TCP_HIT", first.Body, accepting(coding))
			etag := first.Header.Get("ETag")
			if etags[etag] || again.Header.Get("ETag") != etag || other.Header.Get("ETag") != etag || other.Body != first.Body {
				t.Errorf("%s in %s: the ETags %s and %s, after %v", target, coding, etag, other.Header.Get("ETag"), etags)
			}
			if !variesByCoding(again) || len(again.Body) > size*2/3 {
				t.Errorf("%s in %s: %d bytes, %v", target, coding, len(again.Body), again.Header)
			}
			etags[etag] = true
		}
		if origin.Count(target) != 1 {
			t.Errorf("%s was fetched %d times", target, origin.Count(target))
		}
	}
	for n, want := range map[*rig.Node]float64{cluster.Children[0]: 9, cluster.Children[1]: 9, cluster.Parents[0]: 0} {
		if got := n.Metric(compressions); got != want {
			t.Errorf("%s compressed %v times, want %v", n.Name, got, want)
		}
	}
}

func TestHeadsConditionsAndRanges(t *testing.T) {
	t.Parallel()
	n := startNode(t, startSite(t).Origin, on)
	const target = "/70000?Content-Digest=x&Vary=Origin"
	plain, coded := expectPlain(t, n, target, page(0, large)), awaitCoded(t, n, target, "br", page(0, large))
	plainTag, codedTag := plain.Header.Get("ETag"), coded.Header.Get("ETag")
	if plainTag != `"v0"` || plain.Header.Get("Content-Digest") != "x" || coded.Header.Get("Content-Digest") != "" || coded.Header.Get("Accept-Ranges") != "" {
		t.Errorf("plain %v, coded %v", plain.Header, coded.Header)
	}
	head := n.Try(http.MethodHead, target, "", accepting("br"))
	if codingOf(head) != "br" || head.Header.Get("ETag") != codedTag || head.Header.Get("Content-Length") != strconv.Itoa(len(coded.Body)) {
		t.Errorf("HEAD: %v, %v", head.Header, head.Err)
	}
	const part = "Range: bytes=100-199"
	for _, c := range []struct {
		fields     []string
		status     int
		etag, body string
	}{
		{[]string{accepting("br"), "If-None-Match: " + codedTag}, 304, codedTag, ""},
		{[]string{accepting("br"), "If-Modified-Since: " + plain.Header.Get("Last-Modified")}, 304, codedTag, ""},
		{[]string{"If-None-Match: " + plainTag}, 304, plainTag, ""},
		{[]string{"If-None-Match: " + codedTag}, 200, plainTag, plain.Body},
		{[]string{accepting("br"), "If-Match: " + plainTag}, 200, plainTag, plain.Body},
		{[]string{accepting("br"), "If-Match: " + codedTag, part}, 206, codedTag, coded.Body[100:200]},
		{[]string{accepting("br"), part}, 206, plainTag, plain.Body[100:200]},
		{[]string{accepting("br"), part, "If-Range: " + plainTag}, 206, plainTag, plain.Body[100:200]},
		{[]string{accepting("br"), part, "If-Range: " + codedTag}, 206, codedTag, coded.Body[100:200]},
		{[]string{accepting("br"), part, "If-Range: " + plain.Header.Get("Last-Modified")}, 200, codedTag, coded.Body},
		{[]string{part, "If-Range: " + codedTag}, 200, plainTag, plain.Body},
		{[]string{accepting("br"), "Cache-Control: no-transform"}, 200, plainTag, plain.Body},
	} {
		r := n.Get(target, c.fields...)
		if r.Status != c.status || r.Header.Get("ETag") != c.etag || r.Body != c.body || r.Header.Get("Vary") != "Origin, Accept-Encoding" {
			t.Errorf("%q: got %d, %d bytes, %v", c.fields, r.Status, len(r.Body), r.Header)
		}
	}
}

func TestWhatIsLeftAlone(t *testing.T) {
	t.Parallel()
	n := startNode(t, startSite(t).Origin, "compress: {enabled: on, min_size: 1000, max_size: 60000}", "key: {cookies: [user]}", "ttl: {policy: standard}")
	for target, size := range map[string]int{
		"/999": 999, "/60001": 60001, "/60001?unsized": 60001, "/2000?Content-Type=image/png": small, "/2000?Content-Type=text/event-stream": small,
		"/2000?Cache-Control=max-age=60,no-transform": small, "/2000?Cache-Control=private": small, "/2000?Set-Cookie=a=b&Cache-Control=": small,
	} {
		expectPlain(t, n, target, page(0, size), accepting("gzip, br"))
	}
	expectPlain(t, n, "/2000", page(0, small), accepting("gzip"), "Cookie: user=1")
	expectPlain(t, n, "/2000?Vary=Cookie", page(0, small), accepting("gzip"), "Cookie: session=1")
	awaitCoded(t, n, "/2000?Vary=Cookie", "gzip", page(0, small))
	awaitCoded(t, n, "/1000", "gzip", page(0, 1000))
	awaitCoded(t, n, "/60000", "gzip", page(0, 60000))
	if r := n.Get("/2000?gzip=always", accepting("br, gzip")); codingOf(r) != "gzip" || decode(r) != page(0, small) || r.Header.Get("ETag") != `"v0"` {
		t.Errorf("a coded response came as %v", r.Header)
	}
}

func TestCopiesOutliveRevalidationsAndRestartsButNotPurges(t *testing.T) {
	t.Parallel()
	origin, clock := startSite(t), rig.NewClock()
	origin.Clock = clock
	n := rig.Start(t, rig.Options{Config: rig.Site(origin.Addr, on), Clock: clock})
	const target = "/70000"
	coded := awaitCoded(t, n, target, "zstd", page(0, large))
	clock.Advance(2 * time.Hour)
	n.Expect(target, "TCP_REFRESH_HIT", coded.Body, accepting("zstd"))
	if got := origin.Last().Header.Get("If-None-Match"); got != `"v0"` || n.Metric(compressions) != 1 {
		t.Errorf("revalidated with %s, after %v compressions", got, n.Metric(compressions))
	}
	n.Stop()
	n.Start()
	n.Expect(target, "TCP_HIT", coded.Body, accepting("zstd"))
	if n.Metric(compressions) != 0 || len(n.Stored(target)) != 1 {
		t.Errorf("after a restart: %v compressions, %d variants", n.Metric(compressions), len(n.Stored(target)))
	}
	for _, call := range []string{"purge?url=shop.test/70000", "hardpurge?url=shop.test/*", "expire?url=shop.test/7*"} {
		version := origin.version.Add(1)
		n.Invalidate(call)
		awaitCoded(t, n, target, "zstd", page(version, large))
	}
}

func TestNoCopyMadeDuringAPurgeIsServedAfterIt(t *testing.T) {
	t.Parallel()
	origin := startSite(t)
	cluster := rig.StartCluster(t, 1, 1, rig.Options{Config: rig.Site(origin.Addr, on), Inside: true})
	var acknowledged, begun atomic.Int64
	var readers sync.WaitGroup
	var stop atomic.Bool
	defer readers.Wait()
	defer stop.Store(true)
	for _, coding := range codings {
		readers.Go(func() {
			for !stop.Load() {
				oldest, version := acknowledged.Load(), int64(-1)
				begun.Add(1)
				r := cluster.Children[0].Try(http.MethodGet, "/70000", "", accepting(coding))
				body := decode(r)
				_, _ = fmt.Sscanf(body, "version %d", &version) // a failure leaves -1
				if r.Err != nil || version < oldest || body != page(version, large) {
					t.Errorf("after the purge for version %d: %.40q in %q, %v", oldest, body, codingOf(r), r.Err)
					return
				}
			}
		})
	}
	for range 5 {
		version, before := origin.version.Add(1), begun.Load()
		purgeEverywhere(t, cluster.Parents[0], "purge?url=shop.test/70000")
		acknowledged.Store(version)
		rig.Eventually(t, "more reads begin", func() bool { return begun.Load() > before+2 || t.Failed() })
	}
	awaitCoded(t, cluster.Children[0], "/70000", "br", page(5, large))
}

func TestAReloadSwitchesCompression(t *testing.T) {
	t.Parallel()
	origin := startSite(t)
	n := startNode(t, origin.Origin)
	const target = "/2000?gzip&Vary=Accept-Encoding"
	for _, step := range []struct{ settings, coding string }{
		{"compress: {enabled: off}", "gzip"}, {on, "br"}, {"compress: {enabled: on, encodings: [zstd]}", "zstd"},
		{"compress: {enabled: on, types: [application/json]}", ""}, {"compress: {enabled: off}", "gzip"},
	} {
		if r := n.Reload(rig.Site(origin.Addr, step.settings)); r.Status != http.StatusOK {
			t.Fatal(r.Body)
		}
		expectPlain(t, n, target, page(0, small))
		if r := n.Get(target, accepting("gzip, br, zstd")); codingOf(r) != step.coding || decode(r) != page(0, small) {
			t.Errorf("with %s: got %v", step.settings, r.Header)
		}
	}
	if origin.Count(target) != 2 {
		t.Errorf("%d fetches, want one plain and one coded", origin.Count(target))
	}
}

func TestBesideReleasedNodes(t *testing.T) {
	t.Parallel()
	for _, released := range []string{config.Parent, config.Child} {
		origin := startSite(t)
		start := func(role string, join ...string) *rig.Node {
			o := rig.Options{Name: role, Role: role, Secret: rig.Secret, Join: join, Config: rig.Site(origin.Addr, on)}
			if o.Inside = role != released; !o.Inside {
				o.Program, o.Config = rig.ReleasedBinary(t), rig.Site(origin.Addr)
			}
			return rig.Start(t, o)
		}
		parent := start(config.Parent)
		child := start(config.Child, parent.Gossip)
		probe := 0
		rig.Eventually(t, "the child asks the parent", func() bool {
			probe++
			return strings.Contains(child.Get(fmt.Sprint("/1?", probe)).Header.Get("Cache-Status"), config.Parent)
		})
		const target = "/40000?gzip&Vary=Accept-Encoding"
		coding := map[string]string{config.Parent: "br", config.Child: "gzip"}[released] // ours, or the origin's
		for version := range int64(2) {
			awaitCoded(t, child, target, coding, page(version, medium))
			expectPlain(t, child, target, page(version, medium))
			expectPlain(t, parent, target, page(version, medium))
			origin.version.Add(1)
			purgeEverywhere(t, child, "purge?url=shop.test/40000*")
		}
	}
}

func TestHitInRAMAllocatesNothingWhenCoded(t *testing.T) {
	if rig.Race() {
		t.Skip("the race detector empties pools at random")
	}
	n := rig.Start(t, rig.Options{Config: rig.Site(startSite(t).Addr, "preset: web")})
	conn, err := net.Dial("tcp", n.Addr)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	const hits = 20_000
	for target, size := range map[string]int{"/2000?Vary=Accept-Encoding": small, "/40000?Vary=Origin,Accept-Encoding": medium, "/70000": large} {
		coded := awaitCoded(t, n, target, "br", page(0, size))
		request := fmt.Appendf(nil, "GET %s HTTP/1.1\r\nHost: %s\r\nAccept-Encoding: gzip, deflate, br;q=1.0, zstd\r\n\r\n", target, rig.Host)
		before, response, ending := n.Metric("go_memstats_mallocs_total"), make([]byte, 2*large), []byte(coded.Body)
		for range hits {
			_ = conn.SetDeadline(time.Now().Add(rig.Timeout))
			_, err = conn.Write(request)
			for got := 0; err == nil && !bytes.HasSuffix(response[:got], ending); {
				var more int
				more, err = conn.Read(response[got:])
				got += more
			}
			if err != nil {
				t.Fatal(err)
			}
		}
		// A reading of the metrics and the node's timers allocate a few thousand times themselves.
		if count := n.Metric("go_memstats_mallocs_total") - before; count > hits/2 {
			t.Errorf("%s: %.0f allocations in %d hits", target, count, hits)
		}
	}
}
