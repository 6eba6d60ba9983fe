package commands

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"tiercache/admin"
	"tiercache/node/e2e/rig"
	"tiercache/tier/watch"
)

const hostile = "\u009b31m\u202e<b>"

// moody answers as its path says.
func moody(w http.ResponseWriter, r *http.Request) {
	switch w.Header().Set("X-Note", hostile); r.URL.Path {
	case "/private":
		w.Header().Set("Cache-Control", "private")
		w.Header().Set("Set-Cookie", "session=hunter2; Path=/")
	case "/broken":
		w.WriteHeader(http.StatusBadGateway)
	case "/large":
		fmt.Fprint(w, rig.Text("large", 100_000))
	}
	fmt.Fprint(w, "page")
}

// follower is a running tiercache tail.
type follower struct {
	t            *testing.T
	out, notices *bufio.Reader
	stop         func() ended
}

func follow(t *testing.T, n *rig.Node, nodes int, args ...string) *follower {
	t.Helper()
	cmd := command(t, append([]string{"tail", "--admin", n.AdminAddr}, args...)...)
	out, _ := cmd.StdoutPipe()
	notices, _ := cmd.StderrPipe()
	wait := start(t, cmd)
	f := &follower{t, bufio.NewReader(out), bufio.NewReader(notices), func() ended {
		_ = cmd.Process.Signal(os.Interrupt)
		return wait()
	}}
	for range nodes {
		f.until(f.notices, ": following")
	}
	return f
}

// until reads through the line that holds text.
func (f *follower) until(from *bufio.Reader, text string) (all string) {
	f.t.Helper()
	for {
		line, err := from.ReadString('\n')
		if all += line; strings.Contains(line, text) {
			return all
		} else if err != nil {
			f.t.Fatalf("no %q in:\n%s", text, all)
		}
	}
}

func (f *follower) event() (e watch.Event) {
	f.t.Helper()
	if line := f.until(f.out, "{"); json.Unmarshal([]byte(line), &e) != nil {
		f.t.Fatalf("%q is no object", line)
	}
	return e
}

func TestTailFollowsARequestThroughBothTiers(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, moody)
	c := rig.StartCluster(t, 1, 1, rig.Options{Inside: true, Config: rig.Site(origin.Addr)})
	f := follow(t, c.Parents[0], 2, "--json")
	c.Children[0].Get("/a")
	one, other := f.event(), f.event()
	if id := origin.Last().Header.Get("X-Request-Id"); len(id) != 16 || one.ID != id || other.ID != id || one.Node == other.Node || one.Peer == other.Peer || one.Result != "TCP_MISS" {
		t.Errorf("the origin got the id %q; the lines are %+v and %+v", id, one, other)
	}

	late := c.Add("child")
	f.until(f.notices, late.Name+": following")
	late.Get("/a", "X-Request-Id: mine")
	if one, other = f.event(), f.event(); one.ID != "mine" || other.ID != "mine" {
		t.Errorf("got %+v and %+v", one, other)
	}
	late.Stop()
	f.until(f.notices, late.Name+": not followed")
	f.stop().expect(0)
}

func TestTailNamesAFailedNodeAndFollowsItWhenItIsBack(t *testing.T) {
	t.Parallel()
	c := rig.StartCluster(t, 1, 1, rig.Options{Config: rig.Site(rig.StartOrigin(t, moody).Addr)})
	child, parent := c.Children[0], c.Parents[0]
	child.Pause()
	rig.Eventually(t, "the child has failed", func() bool {
		return slices.ContainsFunc(parent.Members(), func(m admin.Member) bool { return m.State == "failed" })
	})
	f := follow(t, parent, 0, "--json", "--node", child.Name)
	f.until(f.notices, child.Name+": not followed: it has failed")
	child.Resume()
	f.until(f.notices, child.Name+": following")
	child.Get("/a")
	if e := f.event(); e.URL != "/a" {
		t.Errorf("got %+v", e)
	}
	f.stop().expect(0)
}

func TestTailFilters(t *testing.T) {
	t.Parallel()
	c := rig.StartCluster(t, 1, 1, rig.Options{Inside: true, Config: rig.Site(rig.StartOrigin(t, moody).Addr) + "trusted_proxies: [127.0.0.1]\n"})
	child := c.Children[0]
	child.Get("/seen")
	for _, c := range []struct{ flag, value, target, field string }{
		{"--url", "/img/*", "/img/a?b", "X: y"}, {"--url", "http://SHOP.test/b*", "/b", "X: y"}, {"--status", "404,5xx", "/broken", "X: y"},
		{"--result", "hit", "/seen", "X: y"}, {"--client", "192.0.2.0/24", "/c", "X-Forwarded-For: 192.0.2.1"}, {"--vhost", "other.test", "/d", "Host: other.test"},
	} {
		f := follow(t, child, 1, "--json", "--node", child.Name, c.flag, c.value)
		child.Get("/private")
		child.Get(c.target, c.field)
		if e := f.event(); e.URL != c.target || e.Node != child.Name {
			t.Errorf("%s %s: got %+v", c.flag, c.value, e)
		}
		f.stop()
	}
	for _, flag := range []string{"--status", "--result", "--client", "--node", "--url"} {
		through(t, child, "tail", flag, "nonsense").expect(2, flag+": ")
	}
}

func TestVerboseTailExplainsAndKeepsSecretsAndEscapesOut(t *testing.T) {
	t.Parallel()
	n, _ := startNode(t, moody, "ttl: {credential_headers: [X-Badge]}")
	f := follow(t, n, 1, "-v")
	rig.Dial(t, n.Addr, nil).Send("GET /private?access_token=hunter2&q=" + hostile + " HTTP/1.1\r\nHost: shop.test\r\nAuthorization: Bearer hunter2\r\n" +
		"Cookie: a=hunter2; hunter2\r\nX_Badge: hunter2\r\nX-Amz-Security-Token: hunter2\r\nReferer: /?api_key=hunter2\r\nAccept: \xff\r\n\r\n").Expect(http.StatusOK)
	text := f.until(f.out, "< Cache-Status")
	ended{t: t, stdout: text}.expect(0, `200 TCP_MISS GET shop.test/private\?access_token=\*\*\*&q=\\u009b31m\\u202e`, `look up +no entry`, `fetch +200 from 127`,
		`store +not stored: private`, `> Cookie: a=\*\*\*`, `< Set-Cookie: session=\*\*\*; Path=/`, `< X-Note: \\u009b`)
	if strings.Contains(text, "hunter2") || strings.ContainsAny(text, "\u009b\u202e") {
		t.Error(text)
	}
	n.Stop()
	_, _ = io.Copy(io.Discard, f.out)
	f.until(f.notices, "has stopped")
}

func TestASlowListenerLosesLinesAndIsTold(t *testing.T) {
	t.Parallel()
	n, _ := startNode(t, moody)
	f := follow(t, n, 1, "--json", "-v")
	for range 2000 { // more than the pipe, the sockets and the queue hold
		n.Get("/a", "X-Padding: "+strings.Repeat("a", 20_000))
	}
	for line := ""; !strings.Contains(line, `"lost":`); {
		line = f.until(f.out, "{")
	}
	f.until(f.notices, "too slow")
}

func TestTopAndInfoSayWhatIsAskedForAndWhyItIsNotStored(t *testing.T) {
	t.Parallel()
	c := rig.StartCluster(t, 1, 2, rig.Options{Inside: true, Config: rig.Site(rig.StartOrigin(t, moody).Addr)})
	for _, child := range c.Children {
		for target, times := range map[string]int{"/a": 30, "/private?token=hunter2": 7, "/large": 2} {
			for range times {
				child.Get(target)
			}
		}
		rig.Dial(t, child.Addr, nil).Send("GET /" + hostile + " HTTP/1.1\r\nHost: shop.test\r\n\r\n").Expect(http.StatusOK)
	}
	rig.Eventually(t, "the last requests are counted", func() bool {
		requests := rig.AdminJSON[admin.Envelope[admin.Top]](c.Parents[0], "/monitoring/top").Result.Requests
		return len(requests) == 4 && requests[3].Count == 2
	})
	through(t, c.Parents[0], "top").expect(0, `REQUESTS +URL\n60 +shop.test/a$`, `MISSES +URL\n14 +shop.test/private\?token=\*\*\*$`,
		`BYTES +URL\n390.6 KiB +shop.test/large$`, `^14 +private +shop.test/private`)
	through(t, c.Children[0], "top", "-n", "0").expect(1, "limit")
	through(t, c.Children[0], "info", "shop.test/private?token=hunter2").expect(4, `Not stored +private, on parent-1 .*child-2`, `What to change .*ttl.cache_private`)
	if e := through(t, c.Children[0], "info", "shop.test/a").expect(0); strings.Contains(e.stdout, "Not stored") {
		t.Error(e.stdout)
	}
	child := c.Children[0]
	if stored, good := child.Metric(`tiercache_not_stored_total{reason="private",vhost="shop.test"}`), child.Metric(`tiercache_responses_total{class="2xx",vhost="shop.test"}`); stored != 7 || good != 40 {
		t.Errorf("%v were not stored, and %v were 2xx", stored, good)
	}
}

func TestExpireAndHardpurgeAreCommands(t *testing.T) {
	t.Parallel()
	n, _ := startNode(t, echo)
	load(n, "/a", "/b")
	through(t, n, "expire", "shop.test/a").expect(0, "^expire: 1 object")
	through(t, n, "hardpurge", "--tag", "tag-b").expect(0, "^hardpurge: 1 object")
	n.Expect("/a", "TCP_REFRESH_HIT", "/a")
	n.Expect("/b", "TCP_MISS", "/b")
	through(t, n, "purge", "shop.test").expect(1, `shop\.test/\*`)
	n.AwaitLog(`"via":"api","command":"hardpurge","tags":["tag-b"],"outcome":"OK","count":1`)
}

func TestServeWritesAnAccessLogWithTheIDThatTheOriginGot(t *testing.T) {
	t.Parallel()
	origin, path, addresses := rig.StartOrigin(t, echo), filepath.Join(t.TempDir(), "access.log"), rig.FreeAddresses(t, rig.NewIP(), 2)
	cmd := command(t, "serve", "--origin", "http://"+origin.Addr, "--listen", addresses[0], "--admin", addresses[1], "--access-log", path)
	wait := start(t, cmd)
	rig.Eventually(t, "it serves", func() bool { return rig.Read(rig.NewClient().Get("http://"+addresses[0]+"/a")).Err == nil }) //nolint:bodyclose // Read closes it
	_ = cmd.Process.Signal(os.Interrupt)
	wait().expect(0)
	if text, _ := os.ReadFile(path); !strings.Contains(string(text), `"id":"`+origin.Last().Header.Get("X-Request-Id")+`"`) {
		t.Errorf("the log is %q", text)
	}
}
