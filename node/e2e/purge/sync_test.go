package purge

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding"
	textkorean "golang.org/x/text/encoding/korean"
	"golang.org/x/text/encoding/unicode"

	"tiercache/node/e2e/rig"
)

var longAgo = time.Date(2020, 1, 1, 0, 0, 0, 0, time.UTC)

// publisher is nginx serving a list. Under /slow/ it trickles the same file.
type publisher struct {
	*rig.Nginx
	t        *testing.T
	dir      string
	editions int
}

func startPublisher(t *testing.T) *publisher {
	dir := t.TempDir()
	return &publisher{Nginx: rig.StartNginx(t, dir, fmt.Sprintf("location /slow/ { alias %s/; limit_rate 50; }", dir)), t: t, dir: dir}
}

func (p *publisher) settings(path, timeout string) string {
	return fmt.Sprintf("sync: {url: 'http://%s%s', cycle: 50ms, timeout: %s}\n", p.Addr, path, timeout)
}

// publish replaces the list, one second later than the last.
func (p *publisher) publish(list string) {
	p.editions++
	p.amend(list)
}

// amend replaces the list and keeps its Last-Modified.
func (p *publisher) amend(list string) {
	draft, modified := filepath.Join(p.dir, "draft"), longAgo.Add(time.Duration(p.editions)*time.Second)
	check(p.t, os.WriteFile(draft, []byte(list), 0o600))
	check(p.t, os.Chtimes(draft, modified, modified))
	check(p.t, os.Rename(draft, filepath.Join(p.dir, "list.html")))
}

// awaitResponses waits for more responses with a status than there have been so far.
func (p *publisher) awaitResponses(status, more int) {
	p.t.Helper()
	wanted := p.responses(status) + more
	rig.Eventually(p.t, fmt.Sprint("the list is answered with ", status), func() bool { return p.responses(status) >= wanted })
}

func (p *publisher) responses(status int) (count int) {
	for _, sent := range p.Log() {
		if sent.Status == status {
			count++
		}
	}
	return count
}

// awaitApplied waits until a node has applied the latest edition.
func (p *publisher) awaitApplied(n *rig.Node) {
	p.t.Helper()
	n.AwaitLog(longAgo.Add(time.Duration(p.editions) * time.Second).Format(http.TimeFormat))
}

func listOf(method string, items ...string) string {
	return "<STON>\n<Meta><Method>" + method + "</Method></Meta>\n<Body><Item><![CDATA[" +
		strings.Join(items, "]]></Item>\n<Item><![CDATA[") + "]]></Item></Body>\n</STON>\n"
}

func subscribe(t *testing.T, p *publisher) (*shop, *rig.Node) {
	s := startShop(t)
	return s, rig.Start(t, rig.Options{Config: rig.Site(s.Addr) + unhurried + p.settings("/list.html", "30s"), Inside: true})
}

func TestSyncAppliesMethodsAndItems(t *testing.T) {
	t.Parallel()
	p := startPublisher(t)
	_, n := subscribe(t, p)
	stored := []string{"/", "/a?x=1&y=2", "/dir/", "/dir/sub/b", "/dirt", "/js/c.js", "/js/d.css"}
	stock(n, stored...)
	p.publish(`<STON><Body><Item>elsewhere.test/x</Item><Item> shop.test/a?x=1&amp;y=2 </Item><Item>shop.test/</Item>
		<Item>shop.test/dir/</Item><Item><![CDATA[http://shop.test/js/*.js]]></Item></Body><STON>`)
	p.awaitApplied(n)
	n.AwaitLog("elsewhere.test")
	expectTaken(t, n, "the list", stored, []string{"/", "/a?x=1&y=2", "/dir/", "/dir/sub/b", "/js/c.js"})
	for method, result := range map[string]string{"Purge": refetched, "Expire": confirmed, "HardPurge": miss} {
		p.publish(listOf(method, "shop.test/dirt"))
		p.awaitApplied(n)
		n.Expect("/dirt", result, "v1")
	}
}

func TestSyncReadsEachEncoding(t *testing.T) {
	t.Parallel()
	p := startPublisher(t)
	_, n := subscribe(t, p)
	stock(n, korean)
	for _, c := range []struct {
		declared string
		encoding encoding.Encoding
	}{
		{"", unicode.UTF8}, {"UTF-8", unicode.UTF8BOM}, {"EUC-KR", textkorean.EUCKR}, {"", textkorean.EUCKR},
		{"UTF-16", unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)}, {"", unicode.UTF16(unicode.BigEndian, unicode.UseBOM)},
		{"UTF-16", unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)},
	} {
		list := listOf("Purge", "shop.test/사진/한 글.jpg")
		if c.declared != "" {
			list = `<?xml version="1.0" encoding="` + c.declared + `"?>` + list
		}
		encoded, err := c.encoding.NewEncoder().String(list)
		check(t, err)
		p.publish(encoded)
		p.awaitApplied(n)
		n.Expect(korean, refetched, "v1")
	}
}

func TestSyncAsksAgainForABadList(t *testing.T) {
	t.Parallel()
	p := startPublisher(t)
	_, n := subscribe(t, p)
	n.AwaitLog("the publisher answers 404")
	stock(n, "/a")
	good := listOf("Purge", "shop.test/a")
	for _, c := range []struct{ list, logged string }{
		{"", "the list is empty"},
		{strings.TrimSuffix(good, "</STON>\n"), "cut short"},
		{"shop.test/a\n", "not XML"},
		{"<html><Body><Item>shop.test/a</Item></Body></html>", "the list begins with"},
		{listOf("Delete", "shop.test/a"), "expected Purge, HardPurge or Expire"},
		{good + strings.Repeat(" ", 16<<20), "over 16 MiB"},
	} {
		p.publish(c.list)
		n.AwaitLog(c.logged)
		n.Expect("/a", hit, "v1")
		p.amend(good) // it gets through only if the bad one did not advance If-Modified-Since
		p.awaitApplied(n)
		n.Expect("/a", refetched, "v1")
	}
}

func TestSyncGivesUpOnASlowList(t *testing.T) {
	t.Parallel()
	p, s := startPublisher(t), startShop(t)
	n := rig.Start(t, rig.Options{Config: rig.Site(s.Addr), Inside: true})
	stock(n, "/a")
	p.publish(listOf("Purge", "shop.test/a") + strings.Repeat(" ", 1<<20))
	n.Reload(rig.Site(s.Addr) + p.settings("/slow/list.html", "200ms"))
	n.AwaitLog("did not arrive within sync.timeout")
	p.awaitResponses(http.StatusOK, 2)
	n.Expect("/a", hit, "v1")
}

func TestSyncIgnoresAListWithoutLastModified(t *testing.T) {
	t.Parallel()
	s := startShop(t)
	undated := rig.StartOrigin(t, func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, listOf("Purge", "shop.test/a")) })
	n := rig.Start(t, rig.Options{Config: rig.Site(s.Addr), Inside: true})
	stock(n, "/a")
	n.Reload(rig.Site(s.Addr) + "sync: {url: 'http://" + undated.Addr + "/?key=hush-hush'}\n")
	n.AwaitLog("no valid Last-Modified")
	if n.Expect("/a", hit, "v1"); strings.Contains(n.Log(), "hush-hush") {
		t.Fatal("the list's URL is in the log")
	}
}

func TestSyncRemembersLastModifiedAcrossARestart(t *testing.T) {
	t.Parallel()
	p := startPublisher(t)
	_, n := subscribe(t, p)
	p.publish(listOf("Purge", "shop.test/a"))
	p.awaitApplied(n)
	p.awaitResponses(http.StatusNotModified, 1)
	stock(n, "/a", "/b")
	n.Stop()
	n.Start()
	p.awaitResponses(http.StatusNotModified, 3)
	if n.Expect("/a", hit, "v1"); p.responses(http.StatusOK) != 1 {
		t.Fatalf("the list was sent %d times", p.responses(http.StatusOK))
	}
	n.Stop()
	p.publish(listOf("Purge", "shop.test/b"))
	n.Start()
	p.awaitApplied(n)
	n.Expect("/b", refetched, "v1")
}

func TestSyncItemTakesEffectOnceOnEveryNode(t *testing.T) {
	t.Parallel()
	p, s := startPublisher(t), startShop(t)
	plain := rig.Site(s.Addr) + unhurried
	c := rig.StartCluster(t, 1, 2, rig.Options{Config: plain, Inside: true})
	for _, n := range c.Children {
		stock(n, "/a")
	}
	s.publish()
	p.publish(listOf("Purge", "shop.test/a"))
	// The first subscriber purges for all. The others come later, and must not purge the new entries.
	for _, subscriber := range c.Nodes() {
		subscriber.Reload(plain + p.settings("/list.html", "30s"))
		p.awaitApplied(subscriber)
		for _, n := range c.Children {
			expectBody(t, n, "/a", "v2")
		}
	}
	if s.Count("/a") != 2 {
		t.Fatalf("the origin was asked %d times", s.Count("/a"))
	}
	s.publish()
	p.publish(listOf("Purge", "shop.test/a")) // now all race for it
	for _, n := range c.Nodes() {
		p.awaitApplied(n)
	}
	for _, n := range c.Children {
		expectBody(t, n, "/a", "v3")
	}
}
