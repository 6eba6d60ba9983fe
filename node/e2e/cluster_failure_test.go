package e2e

import (
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/zeebo/xxh3"

	"tiercache/node/config"
	"tiercache/node/e2e/rig"
)

// stallingFile serves /file, and the rest as clusterSite does. Its first response stops
// halfway for as long as the connection lasts, so only another parent can finish it.
type stallingFile struct {
	size    int64
	unsized bool // it gives no Content-Length, and ignores Range
	etag    func(request int32) string
	fetches atomic.Int32
}

func (f *stallingFile) serve(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path != "/file" {
		clusterSite(w, r)
		return
	}
	request := f.fetches.Add(1)
	etag := f.etag(request)
	w.Header().Set("ETag", etag)
	w.Header().Set("Cache-Control", "max-age=3600")
	switch {
	case request == 1:
		if !f.unsized {
			w.Header().Set("Content-Length", fmt.Sprint(f.size))
		}
		_, _ = io.Copy(w, rig.Content(etag, f.size/2))
		_ = http.NewResponseController(w).Flush()
		<-r.Context().Done()
	case f.unsized:
		_, _ = io.Copy(w, rig.Content(etag, f.size))
	default:
		http.ServeContent(w, r, "", time.Time{}, rig.Content(etag, f.size))
	}
}

// downloadAcross reads a quarter of /file, has its parent fail, and reads on.
func downloadAcross(t *testing.T, c *rig.Cluster, size int64, fail func(*rig.Node), fields ...string) (victim *rig.Node, sum uint64, err error) {
	t.Helper()
	response, err := c.Children[0].Open(http.MethodGet, "/file", nil, fields...)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	hash := xxh3.New()
	if _, err := io.CopyN(hash, response.Body, size/4); err != nil {
		t.Fatal(err)
	}
	victim = c.Parents[slices.IndexFunc(c.Parents, func(n *rig.Node) bool { return n.Name == parentAsked(response.Header) })]
	fail(victim)
	_, err = io.Copy(hash, response.Body)
	return victim, hash.Sum64(), err
}

func TestClusterDownloadAndLoadOutliveAParent(t *testing.T) {
	t.Parallel()
	size := int64(6 << 20)
	if rig.Long() {
		size = 1 << 30
	}
	for _, test := range []struct {
		name string
		disk int64
		fail func(*rig.Node)
	}{
		{"killed", 8 * size, (*rig.Node).Kill},
		{"paused", 8 * size, (*rig.Node).Pause},
		{"killed, with a file too large to store", size / 2, (*rig.Node).Kill},
		{"stopped before it can finish", 8 * size, (*rig.Node).Stop},
	} {
		t.Run(test.name, func(t *testing.T) {
			t.Parallel()
			file := &stallingFile{size: size, etag: func(int32) string { return `"one"` }}
			origin := rig.StartOrigin(t, file.serve)
			site := rig.Site(origin.Addr, throughParents, "origin: {receive_timeout: 300}") +
				fmt.Sprintf("shutdown_timeout: 500ms\nstore: {disks: [{path: disk, size: %d}]}\n", test.disk)
			c := rig.StartCluster(t, 2, 1, rig.Options{Config: site})
			child := c.Children[0]
			owners := ownersSeenBy(t, child, "/live/", 20)
			load := startSteadyLoad(t, false, child)

			victim, sum, err := downloadAcross(t, c, size, test.fail)
			want := xxh3.New()
			_, _ = io.Copy(want, rig.Content(`"one"`, size))
			if err != nil || sum != want.Sum64() {
				t.Fatalf("the download has the hash %x, want %x: %v", sum, want.Sum64(), err)
			}
			load.advance()

			if victim.Running() {
				rig.Eventually(t, "gossip notices", func() bool { return memberSeenBy(child, victim.Name).State == "failed" })
				victim.Resume()
			} else {
				victim.Start()
			}
			rig.Eventually(t, "the parent has its keys again", func() bool { return slices.Equal(ownersSeenBy(t, child, "/live/", 20), owners) })
			load.advance()
		})
	}
}

func TestClusterResumesEveryShapeOfBody(t *testing.T) {
	t.Parallel()
	for _, test := range []struct {
		name       string
		size, from int64
		unsized    bool
	}{
		{name: "small", size: 1000},
		{name: "without a length", size: 3 << 20, unsized: true},
		{name: "small and without a length", size: 5000, unsized: true},
		{name: "a range", size: 3 << 20, from: 1000},
	} {
		t.Run(test.name, func(t *testing.T) {
			t.Parallel()
			file := &stallingFile{size: test.size, unsized: test.unsized, etag: func(int32) string { return `"one"` }}
			origin := rig.StartOrigin(t, file.serve)
			c := rig.StartCluster(t, 2, 1, rig.Options{Config: rig.Site(origin.Addr, throughParents, "origin: {receive_timeout: 300}")})
			var fields []string
			if test.from > 0 {
				fields = append(fields, fmt.Sprintf("Range: bytes=%d-", test.from))
			}
			want := rig.Text(`"one"`, int(test.size))
			if _, sum, err := downloadAcross(t, c, test.size, (*rig.Node).Kill, fields...); err != nil || sum != xxh3.HashString(want[test.from:]) {
				t.Fatalf("the download is not the file: %v", err)
			}
			if r := c.Children[0].Get("/file"); r.Body != want {
				t.Errorf("a later request got %s and %d other bytes", r.Result(), len(r.Body))
			}
		})
	}
}

func TestClusterDownloadNeverJoinsTwoVersions(t *testing.T) {
	t.Parallel()
	for name, etag := range map[string]func(int32) string{
		"changed": func(request int32) string { return fmt.Sprintf(`"%d"`, min(request, 2)) },
		"weak":    func(int32) string { return `W/"one"` },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			const size = 1 << 20
			origin := rig.StartOrigin(t, (&stallingFile{size: size, etag: etag}).serve)
			c := rig.StartCluster(t, 2, 1, rig.Options{Config: rig.Site(origin.Addr, throughParents, "origin: {receive_timeout: 300}")})
			if _, _, err := downloadAcross(t, c, size, (*rig.Node).Kill); err == nil {
				t.Error("the download was completed")
			}
			if r := c.Children[0].Get("/file"); r.Body != rig.Text(etag(2), size) {
				t.Errorf("a second try got %d and %d other bytes", r.Status, len(r.Body))
			}
		})
	}
}

func TestClusterStandbyKeepsTheOtherParentsKeysInPlace(t *testing.T) {
	t.Parallel()
	const keys = 60
	origin := rig.StartOrigin(t, clusterSite)
	c := rig.StartCluster(t, 3, 1, rig.Options{Config: rig.Site(origin.Addr, throughParents)})
	child, victim := c.Children[0], c.Parents[1]
	usual := ownersSeenBy(t, child, "/live/", keys)
	standby := c.Add(config.Parent, "TIERCACHE_CLUSTER_STANDBY=on")
	replaced := strings.Fields(strings.ReplaceAll(strings.Join(usual, " "), victim.Name, standby.Name))
	expect := func(when string, asked *rig.Node, want []string) {
		t.Helper()
		if got := ownersSeenBy(t, asked, "/live/", keys); !slices.Equal(got, want) {
			t.Fatalf("%s, %s asks\n%v, want\n%v", when, asked.Name, got, want)
		}
	}
	load := startSteadyLoad(t, false, child)
	expect("with the standby idle", child, usual)

	victim.Kill()
	expect("before gossip has noticed", child, replaced)
	c.AwaitAgreement()
	if seat := memberSeenBy(child, standby.Name).Slot; seat != victim.Name {
		t.Fatalf("the standby has the seat %q", seat)
	}
	late := c.Add(config.Child)
	expect("with the seat taken", child, replaced)
	expect("with the seat taken", late, replaced)
	ownersSeenBy(t, child, "/meanwhile/", keys)

	victim.Start()
	c.AwaitAgreement()
	expect("after the return", child, usual)
	expect("after the return", late, usual)
	if ownersSeenBy(t, late, "/meanwhile/", keys); fetchesUnder(origin, "/meanwhile/", keys) != keys {
		t.Error("the parent did not warm up from its standby")
	}

	victim.Stop()
	expect("after a clean leave", late, replaced)
	load.advance()
}

func TestClusterStoppingParentFinishesWhatCannotBeSentAgain(t *testing.T) {
	t.Parallel()
	release := make(chan struct{})
	origin := rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPost {
			select {
			case <-release:
			case <-t.Context().Done():
			}
		}
		clusterSite(w, r)
	})
	c := rig.StartCluster(t, 1, 1, rig.Options{Config: rig.Site(origin.Addr, throughParents)})
	parent, child, response := c.Parents[0], c.Children[0], make(chan rig.Reply, 1)
	go func() { response <- child.Try(http.MethodPost, "/order", "one of each") }()
	rig.Eventually(t, "the origin has the order", func() bool { return origin.Count("/order") == 1 })
	parent.Signal(syscall.SIGTERM)
	rig.Eventually(t, "the parent has left", func() bool { return len(child.Members()) == 1 })
	time.Sleep(1500 * time.Millisecond) // the child's pings are refused meanwhile
	close(release)
	if r := <-response; r.Body != "/order" || origin.Count("/order") != 1 || parent.ExitCode() != 0 {
		t.Errorf("got %d %q, %v; the origin got it %d times", r.Status, r.Body, r.Err, origin.Count("/order"))
	}
}

func TestClusterShortPutOutlivesItsParent(t *testing.T) {
	t.Parallel()
	var arrived atomic.Int32
	origin := rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		if r.Method == http.MethodPut && arrived.Add(1) == 1 {
			<-r.Context().Done()
		}
		_, _ = w.Write(body)
	})
	c := rig.StartCluster(t, 2, 1, rig.Options{Config: rig.Site(origin.Addr, throughParents)})
	response := make(chan rig.Reply, 1)
	go func() { response <- c.Children[0].Try(http.MethodPut, "/note", "new text") }()
	rig.Eventually(t, "the origin has the note", func() bool { return arrived.Load() == 1 })
	carrier := parentInStatus.FindString(strings.Join(origin.Last().Header.Values("Via"), ","))
	c.Parents[slices.IndexFunc(c.Parents, func(n *rig.Node) bool { return n.Name == carrier })].Kill()
	if r := <-response; r.Body != "new text" {
		t.Errorf("got %d %.100q, %v", r.Status, r.Body, r.Err)
	}
}

func TestClusterTellsTheOriginsTroubleFromAParents(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/slow":
			time.Sleep(4 * time.Second) // well over what a hung parent is given
		case "/cut":
			w.Header().Set("ETag", `"one"`)
			w.Header().Set("Content-Length", "200000")
			fmt.Fprint(w, rig.Text("cut", 100000))
			return
		case "/down":
			w.WriteHeader(http.StatusBadGateway)
		case "/garbled":
			if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
				fmt.Fprint(conn, "HTTP/1.1 200 OK\r\nContent-Length: many\r\n\r\n")
				conn.Close()
			}
			return
		}
		clusterSite(w, r)
	})
	c := rig.StartCluster(t, 2, 1, rig.Options{Config: rig.Site(origin.Addr)})
	child := c.Children[0]
	child.Expect("/slow", "TCP_MISS", "/slow")
	if r := child.Try(http.MethodGet, "/cut", ""); r.Err == nil && r.Status == http.StatusOK {
		t.Error("half a body passed for whole")
	}
	if r := child.Get("/down"); r.Status != http.StatusBadGateway {
		t.Errorf("/down: %d", r.Status)
	}
	if r := child.Get("/garbled"); r.Result() != "TCP_ERROR" {
		t.Errorf("/garbled: %d %s", r.Status, r.Result())
	}
	for _, path := range []string{"/slow", "/cut", "/down", "/garbled"} {
		if origin.Count(path) != 1 {
			t.Errorf("the origin was asked %d times for %s", origin.Count(path), path)
		}
	}
	if strings.Contains(child.Log(), "passing over") {
		t.Error("the child blamed a parent")
	}
}

func TestClusterChildGoesToTheOriginOnlyAsItsVhostSays(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, clusterSite)
	c := rig.StartCluster(t, 1, 2, rig.Options{Config: fmt.Sprintf(`
defaults: {origin: {addresses: [%s]}}
vhosts: [{name: shop.test}, {name: direct.test, distribution: off}, {name: strict.test, origin_fallback: off}]
`, origin.Addr)})
	child := c.Children[0]
	expect := func(host, path, result, parent string) {
		t.Helper()
		if got := parentAsked(child.Expect(path, result, path, "Host: "+host).Header); got != parent {
			t.Errorf("%s%s came through %q, want %q", host, path, got, parent)
		}
	}
	expect("shop.test", "/a", "TCP_MISS", "parent-1")
	expect("strict.test", "/a", "TCP_MISS", "parent-1")
	expect("direct.test", "/a", "TCP_MISS", "")
	if report := c.Parents[0].Invalidate("purge?url=direct.test/a"); report.Count != 1 {
		t.Errorf("purging what only the child holds: %+v", report)
	}
	expect("direct.test", "/a", "TCP_REF_MISS", "")

	c.Parents[0].Kill()
	expect("shop.test", "/b", "TCP_MISS", "")
	child.Expect("/a", "TCP_HIT", "/a", "Host: strict.test")
	if r := child.Get("/c", "Host: strict.test"); r.Result() != "TCP_ERROR" || origin.Count("/c") != 0 {
		t.Errorf("without parents or fallback: %d %s", r.Status, r.Result())
	}
	c.Parents[0].Start()
	c.AwaitAgreement()
	expect("shop.test", "/d", "TCP_MISS", "parent-1")
}
