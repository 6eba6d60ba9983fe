package e2e

import (
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"strings"
	"testing"
	"time"

	"tiercache/admin"
	"tiercache/node/e2e/rig"
)

// expectFileInfo checks some keys of a URL's only variant, by their names on the wire.
func expectFileInfo(t *testing.T, n *rig.Node, path string, want map[string]any) map[string]any {
	t.Helper()
	found := *rig.AdminJSON[admin.Envelope[[]map[string]any]](n, "/monitoring/fileinfo?url=shop.test"+path).Result
	if len(found) != 1 {
		t.Fatalf("%s has %d variants", path, len(found))
	}
	for key, value := range want {
		if got := found[0][key]; got != value {
			t.Errorf("%s: %q is %#v, want %#v", path, key, got, value)
		}
	}
	return found[0]
}

func TestFileInfoFollowsAnObjectsLife(t *testing.T) {
	t.Parallel()
	clock, held := rig.NewClock(), make(chan struct{})
	start := clock.Now()
	at := func(seconds int) time.Time { return start.Add(time.Duration(seconds) * time.Second) }
	stamp := func(seconds, now int) string {
		return fmt.Sprintf("[ %s, %d ]", at(seconds).Format("2006.01.02 15:04:05"), seconds-now)
	}
	origin := rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("If-None-Match") != "" {
			select {
			case <-held:
			case <-r.Context().Done():
			}
		}
		for _, field := range [][2]string{
			{"Cache-Control", "max-age=100"}, {"ETag", `"v1"`}, {"Content-Type", "text/csv"}, {"Content-Disposition", "attachment"},
			{"Expires", at(500).UTC().Format(http.TimeFormat)},
		} {
			w.Header().Set(field[0], field[1])
		}
		http.ServeContent(w, r, "", at(-1000), strings.NewReader("a,b"))
	})
	origin.Clock = clock
	n := rig.Start(t, rig.Options{Clock: clock, Config: rig.Site(origin.Addr)})
	if r := rig.AdminJSON[admin.Envelope[[]admin.FileInfo]](n, "/monitoring/fileinfo?url=shop.test/a"); r.Status != "NOT_CACHED" || r.Method != "fileinfo" || len(*r.Result) != 0 {
		t.Fatalf("%+v", r)
	}
	n.Get("/a")
	clock.Advance(10 * time.Second)
	n.Expect("/a", "TCP_HIT", "a,b")
	clock.Advance(2 * time.Second)
	want := map[string]any{
		"URI": "shop.test/a", "Size": 3.0, "RefCount": 0.0, "Disk-Index": 0.0, "ResponseCode": 200.0, "CustomTTL": 0.0,
		"LastAccess": stamp(10, 12), "UpdateTime": stamp(0, 12), "TTL-Left": stamp(100, 12), "LastModifiedTime": stamp(-1000, 12), "ExpireTime": stamp(500, 12),
		"Accept-Encoding": "N", "File-Opened ": "N", "NoMoreExist": "N", "LocalFileExist": "Y", "SmallFile": "Y", "Deleted": "N", "AddedSize": "Y",
		"TransferEncoding": "N", "Purge": "N", "Ignore-IMS ": "N", "NoCache": "N", "File-Updating": "-", "Downloader-Count": "0",
		"ContentType": "text/csv", "CacheControl": "100", "ETag": `"v1"`, "State": "Cached", "Compression": "-",
		"Redirect-Location ": "-", "Content-Disposition ": "attachment",
	}
	first := expectFileInfo(t, n, "/a", want)
	if first["FID"].(float64) <= 0 || len(first) != len(want)+2 {
		t.Errorf("FID and LocalPath must be the only other keys: %v", first)
	}
	rig.Eventually(t, "LocalPath holds the body", func() bool {
		segment, _ := os.ReadFile(first["LocalPath"].(string))
		return strings.Contains(string(segment), "a,b")
	})

	clock.Advance(100 * time.Second)
	refreshed := make(chan rig.Reply, 1)
	go func() { refreshed <- n.Try(http.MethodGet, "/a", "") }()
	rig.Eventually(t, "the origin is asked again", func() bool { return origin.Count("/a") == 2 })
	expectFileInfo(t, n, "/a", map[string]any{"File-Updating": "Y", "Downloader-Count": "1", "TTL-Left": stamp(100, 112)})
	close(held)
	<-refreshed
	expectFileInfo(t, n, "/a", map[string]any{"UpdateTime": stamp(112, 112), "TTL-Left": stamp(212, 112), "FID": first["FID"]})

	n.Invalidate("expire?url=shop.test/a")
	expectFileInfo(t, n, "/a", map[string]any{"Purge": "N", "Ignore-IMS ": "N", "TTL-Left": stamp(112, 112)})
	n.Invalidate("purge?url=shop.test/a")
	expectFileInfo(t, n, "/a", map[string]any{"Purge": "Y", "Ignore-IMS ": "Y"})
	n.Invalidate("hardpurge?url=shop.test/a")
	if left := n.Stored("/a"); len(left) != 0 {
		t.Errorf("after a hard purge: %+v", left)
	}
}

func TestFileInfoTellsKindsOfObjectApart(t *testing.T) {
	t.Parallel()
	const large = 24 << 20 // more than the sockets between the node and a client hold
	origin := rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/moved":
			http.Redirect(w, r, "/new", http.StatusMovedPermanently)
		case "/no-cache":
			w.Header().Set("Cache-Control", "no-cache")
		case "/zipped":
			w.Header().Set("Content-Encoding", "gzip")
			w.Header().Set("Vary", "Accept-Encoding")
			w.(http.Flusher).Flush()
		case "/large":
			http.ServeContent(w, r, "", time.Time{}, rig.Content("large", large))
		}
	})
	n := rig.Start(t, rig.Options{Inside: true, Config: rig.Site(origin.Addr, `ttl: {custom: ["/custom, 77"]}`)})
	for path, want := range map[string]map[string]any{
		"/moved":    {"ResponseCode": 301.0, "Redirect-Location ": "/new"},
		"/no-cache": {"NoCache": "Y", "CacheControl": "no-cache"},
		"/custom":   {"CustomTTL": 77.0, "CacheControl": "not-specified", "ExpireTime": "[ 0, 0 ]", "LastModifiedTime": "[ 0, 0 ]"},
		"/zipped":   {"Accept-Encoding": "Y", "Compression": "gzip", "TransferEncoding": "Y"},
		"/large":    {"SmallFile": "N", "Size": float64(large)},
	} {
		n.Get(path, "Accept-Encoding: gzip")
		rig.Eventually(t, path+" is stored", func() bool { return len(n.Stored(path)) > 0 })
		expectFileInfo(t, n, path, want)
	}
	reading, err := n.Open(http.MethodGet, "/large", nil)
	if err != nil {
		t.Fatal(err)
	}
	defer reading.Body.Close()
	rig.Eventually(t, "the reader shows", func() bool { info := n.Stored("/large")[0]; return info.RefCount == 1 && info.FileOpened == "Y" })
	_, _ = io.Copy(io.Discard, reading.Body)
	rig.Eventually(t, "the reader is gone", func() bool { return n.Stored("/large")[0].RefCount == 0 })
}

func TestFileInfoReadsItsURLAsAPurgeDoes(t *testing.T) {
	t.Parallel()
	n := rig.Start(t, rig.Options{Inside: true, Config: rig.Site(rig.StartOrigin(t, echoPath).Addr)})
	n.Get("/a?q=b+c")
	for _, parameters := range []string{"url=shop.test/a%3Fq=b+c", "url=shop.test%2Fa%3Fq%3Db%2Bc&from=/script"} {
		if r := rig.AdminJSON[admin.Envelope[[]admin.FileInfo]](n, "/monitoring/fileinfo?"+parameters); r.Status != admin.StatusOK {
			t.Errorf("%s: %s %s", parameters, r.Status, r.Reason)
		}
	}
}

func TestInspectAsksEveryNode(t *testing.T) {
	t.Parallel()
	c := rig.StartCluster(t, 2, 1, rig.Options{Config: rig.Site(rig.StartOrigin(t, echoPath).Addr, "key: {ignore_params: [utm]}")})
	const asked = "https://SHOP.test/a?x=1&utm=2&y=3"
	c.Children[0].Get("/a?x=1&y=3")
	owner, other := c.Parents[0], c.Parents[1]
	if len(owner.Stored("/a?x=1&y=3")) == 0 {
		owner, other = other, owner
	}
	inspect := func(through *rig.Node, value string, want map[string]string) {
		t.Helper()
		reply := rig.AdminJSON[admin.Envelope[admin.Inspection]](through, "/monitoring/inspect?url="+value)
		found := reply.Result
		if reply.Method != "inspect" || reply.Status != "OK" || found.URL != asked || found.Key != "shop.test/a?x=1&y=3" ||
			found.Vhost != rig.Host || found.Owner != owner.Name || len(found.Nodes) != 3 {
			t.Fatalf("%+v %+v", reply, found)
		}
		for _, n := range found.Nodes {
			if got := fmt.Sprint(n.Role, " ", n.Reachable, " ", len(n.Variants)); got != want[n.Name] || n.Variants == nil {
				t.Errorf("through %s, %s is %q, want %q", through.Name, n.Name, got, want[n.Name])
			}
		}
	}
	want := map[string]string{"child-1": "child true 1", owner.Name: "parent true 1", other.Name: "parent true 0"}
	inspect(other, asked, want)
	inspect(other, url.QueryEscape(asked), want)
	inspect(other, "https://SHOP.test/a%3Fx=1%26utm=2%26y=3", want)

	other.Pause()
	want[other.Name] = "parent false 0"
	inspect(c.Children[0], asked, want)
}
