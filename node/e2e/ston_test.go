package e2e

import (
	"bytes"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

// importSTONFixture runs import-ston on a copy of the fixture in which texts are replaced in pairs.
func importSTONFixture(t *testing.T, pairs ...string) string {
	t.Helper()
	dir := t.TempDir()
	if err := os.CopyFS(dir, os.DirFS("../config/ston/testdata/site")); err != nil {
		t.Fatal(err)
	}
	for _, name := range []string{"server.xml", "vhosts.xml"} {
		path := filepath.Join(dir, name)
		xml, err := os.ReadFile(path)
		if err == nil {
			err = os.WriteFile(path, []byte(strings.NewReplacer(pairs...).Replace(string(xml))), 0o600)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	var report bytes.Buffer
	command := exec.Command(rig.Binary(t), "import-ston", dir)
	command.Stderr = &report
	yaml, err := command.Output()
	if err != nil || !strings.Contains(report.String(), "vhosts.xml:15: Vhosts/Vhost/Options/Compression: left out") {
		t.Fatalf("import-ston: %v\n%s", err, &report)
	}
	if bytes.Contains(yaml, []byte("192.0.2.")) {
		t.Fatalf("an origin is not a test's:\n%s", yaml)
	}
	return string(yaml)
}

func TestAnImportedInstallationBehavesAsItsXMLSays(t *testing.T) {
	t.Parallel()
	const news, films, relay = "Host: news.example", "Host: films.example", "Host: relay.example"
	clock := rig.NewClock()
	var unwell atomic.Bool
	named := func(name string) *rig.Origin {
		return rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Date", clock.Now().UTC().Format(http.TimeFormat))
			w.Header().Set("Set-Cookie", "visit=1")
			if r.URL.Path == "/ping" && name == "main" && unwell.Load() {
				w.WriteHeader(http.StatusServiceUnavailable)
			}
			fmt.Fprint(w, name, " ", r.RequestURI, r.Header.Get("Cookie"), r.Header.Get("X-Unused"))
		})
	}
	primary, standby, parentA, parentB := named("main"), named("standby"), named("a"), named("b")
	film := rig.Text("film", 3<<20)
	vault := rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("ETag", `"film"`)
		http.ServeContent(w, r, "", time.Time{}, strings.NewReader(film))
	})
	n := rig.New(t, rig.Options{Name: "seoul-7", Clock: clock, Config: importSTONFixture(t,
		"192.0.2.31:8000", primary.Addr, "192.0.2.39:8000", standby.Addr, "192.0.2.41:9000", vault.Addr,
		"192.0.2.51", parentA.Addr, "192.0.2.52", parentB.Addr, "/srv/ssd0", t.TempDir(), "198.51.100.8-15", "127.0.0.0/8")})
	if out, err := exec.Command(rig.Binary(t), "check", "-c", n.ConfigPath()).CombinedOutput(); err != nil {
		t.Fatalf("check: %v\n%s", err, out)
	}
	n.Start()

	// Keys, aliases, cookies and the header lines of each switch.
	first := n.Expect("/Front?utm=1", "TCP_MISS", "main /front", news, "Cookie: me=1")
	if first.Header.Get("Set-Cookie") != "" || first.Header.Get("X-Served-By") != "seoul-7" {
		t.Errorf("the first answer has %v", first.Header)
	}
	n.Expect("/FRONT?utm=2", "TCP_HIT", "main /front", "Host: a.static.news.example")
	n.Expect("/front", "TCP_HIT", "main /front", "Host: retired.example")
	n.Expect("/find?q=1", "TCP_MISS", "main /find?q=1", news)
	n.Expect("/find?q=2", "TCP_MISS", "main /find?q=2", news)

	// acl.txt and bypass.txt.
	if r := n.Get("/Desk/plan", news); r.Status != http.StatusForbidden {
		t.Errorf("a denied URL got %d", r.Status)
	}
	if r := n.Get("/old/a", news); r.Status != http.StatusFound || r.Header.Get("Location") != "/archive/old/a" {
		t.Errorf("a redirected URL got %d %v", r.Status, r.Header)
	}
	n.Expect("/me/inbox", "TCP_CLIENT_REFRESH_MISS", "main /me/inboxme=1", news, "Cookie: me=1")

	// ttl.txt gives 25 seconds, and Res2xx 15 minutes.
	flash := "/" + url.PathEscape("속보") + "/1"
	n.Expect(flash, "TCP_MISS", "main "+flash, news)
	clock.Advance(24 * time.Second)
	n.Expect(flash, "TCP_HIT", "main "+flash, news)
	clock.Advance(2 * time.Second)
	n.Expect(flash, "TCP_REF_MISS", "main "+flash, news)
	clock.Advance(14 * time.Minute)
	n.Expect("/front", "TCP_HIT", "main /front", news)
	clock.Advance(time.Minute)
	n.Expect("/front", "TCP_REF_MISS", "main /front", news)

	// RootHardPurge and ResCodeNoCtrlTarget.
	for call, want := range map[string]int{"hardpurge?url=news.example/*": http.StatusForbidden, "purge?url=news.example/none": http.StatusNotFound} {
		if r := n.Admin("/command/" + call); r.Status != want {
			t.Errorf("%s: got %d, want %d", call, r.Status, want)
		}
	}

	// The address's prefix, URLRewrite, Host, PartSize and an $ORGREQ line.
	n.Expect("/watch/a.mp4", "TCP_MISS", film[10:20], films, "Range: bytes=10-19")
	asked := vault.Requests()[0]
	if got := fmt.Sprintln(asked.Host, asked.RequestURI, asked.Header.Get("Range")); got != "bucket.films.example /vault/reels/a.mp4 bytes=0-1048575\n" ||
		!strings.HasPrefix(asked.Header.Get("X-Viewer"), "127.") {
		t.Errorf("the origin was asked %s with %v", got, asked.Header)
	}

	// Under Distribution a URL keeps its parent.
	for i := range 40 {
		path := fmt.Sprintf("/%d", i)
		body := n.Get(path, relay).Body
		n.Invalidate("hardpurge?url=relay.example" + path)
		n.Expect(path, "TCP_MISS", body, relay)
	}
	if parentA.Total() == 0 || parentB.Total() == 0 {
		t.Errorf("the parents got %d and %d requests", parentA.Total(), parentB.Total())
	}

	// The HealthChecker hands over to Address2.
	unwell.Store(true)
	rig.Eventually(t, "the standby answers", func() bool { return strings.HasPrefix(n.Get("/me/now", news).Body, "standby") })
	if primary.Count("/ping?from=edge&full=1") == 0 {
		t.Error("the health check's URL was never asked for")
	}
}
