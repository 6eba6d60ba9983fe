package typed

import (
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

func TestAListsLineIsUnderstoodOrNamed(t *testing.T) {
	t.Parallel()
	n := rig.Start(t, rig.Options{Config: rig.Site(rig.StartOrigin(t, echo).Addr)})
	warm, purge := []string{"warm", "-", "--admin", n.AdminAddr}, []string{"hardpurge", "-", "--admin", n.AdminAddr}
	const list = "// changed today\nshop.test/a // the logo\n//shop.test/b\n\"http://shop.test/c\"\u200b\n"
	for i, command := range [][]string{warm, purge} {
		run(t, list, command, 0)
		for _, path := range []string{"/a", "/b", "/c"} {
			n.Expect(path, []string{"TCP_HIT", "TCP_MISS"}[i], path)
		}
		for _, line := range []string{"shop.test/b\t200", "shop.test/b shop.test/c", "shop.test/b,shop.test/c"} {
			run(t, "shop.test/a\n"+line, command, 1, "line 2: expected one URL")
		}
	}
	run(t, "<urlset><url><loc>http://shop.test/q?a=1&copy=2&amp;b</loc></url></urlset>", warm, 0)
	n.Expect("/q?a=1&copy=2&b", "TCP_HIT", "/q?a=1&copy=2&b")
}

func TestSyncListsAsPeopleWriteThem(t *testing.T) {
	t.Parallel()
	type edition struct {
		list     string
		modified time.Time
	}
	var current atomic.Pointer[edition]
	var known atomic.Pointer[string]
	current.Store(&edition{"<STON><Body/></STON>", time.Date(2020, 1, 1, 0, 0, 0, 0, time.UTC)})
	publisher := rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		known.Store(new(r.Header.Get("If-Modified-Since")))
		e := current.Load()
		http.ServeContent(w, r, "", e.modified, strings.NewReader(e.list))
	})
	publish := func(body string) {
		current.Store(&edition{"<STON><Body>" + body + "</Body></STON>", current.Load().modified.Add(time.Second)})
	}
	awaitKnown := func() {
		rig.Eventually(t, "the node has kept the list's Last-Modified", func() bool {
			since := known.Load()
			return since != nil && *since == current.Load().modified.Format(http.TimeFormat)
		})
	}
	n := rig.Start(t, rig.Options{Config: rig.Site(rig.StartOrigin(t, echo).Addr) + "sync: {cycle: 50ms, timeout: 30s, url: 'http://" + publisher.Addr + "/'}\n"})
	awaitKnown()
	if strings.Contains(n.Log(), "sync:") {
		t.Errorf("an empty list is in the log:\n%s", n.Log())
	}

	paths := []string{"/q?a=1&b=2", "/noted", "/relative", "/one", "/two", "/a%20b"}
	for _, path := range paths {
		n.Expect(path, "TCP_MISS", path)
	}
	publish(`<Item>shop.test/q?a=1&b=2</Item><Item>shop.test/noted // new</Item><Item>//shop.test/relative</Item><Item/>
		<Item>shop.test/one shop.test/two</Item><Item>shop.test/a b</Item>`)
	awaitKnown()
	n.AwaitLog("taken as it stands")
	for _, path := range paths {
		n.Expect(path, "TCP_REF_MISS", path)
	}
	publish("<Url>shop.test/one</Url>")
	n.AwaitLog("the list has text, but none of it is in")
}
