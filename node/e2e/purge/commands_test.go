package purge

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

func TestEachCommandByEachKindOfTarget(t *testing.T) {
	t.Parallel()
	s, clock := startShop(t), rig.NewClock()
	s.Clock = clock
	c := rig.StartCluster(t, 1, 1, rig.Options{Config: rig.Site(s.Addr) + unhurried, Clock: clock})
	child := c.Children[0]
	next := map[string]string{"purge": refetched, "expire": confirmed, "expireafter": confirmed, "hardpurge": miss}
	round := 0
	for command, result := range next {
		for _, kind := range []string{"URL", "pattern", "list", "tag"} {
			for _, method := range []string{http.MethodGet, http.MethodPost} {
				round++
				dir := fmt.Sprintf("/%d/", round)
				a, b, other := dir+"a?Surrogate-Key="+dir, dir+"deep/b?Cache-Tag="+dir, fmt.Sprintf("/%d", round)
				stock(child, a, b, other)
				named, parameters := []string{a, b}, "sec=10&"
				switch kind {
				case "URL":
					named, parameters = named[:1], parameters+"url=shop.test"+a
				case "pattern":
					parameters += "url=shop.test" + dir + "*"
				case "list":
					parameters += "url=shop.test" + a + "|" + b
				case "tag":
					parameters += "tag=" + dir
				}
				target, body := "/command/"+command+"?"+parameters, ""
				if method == http.MethodPost {
					target, body = "/command/"+command, parameters
				}
				reply := c.Nodes()[round/2%2].CallAdmin(method, target, body)
				expectCount(t, reply, int64(2*len(named)))
				if e := envelopeOf(t, reply); e.Method != command || e.Result.Size != 2*e.Result.Count || len(e.Result.Nodes) != 2 {
					t.Fatalf("%s by %s: %s", command, kind, reply.Body)
				}
				if command == "expireafter" {
					clock.Advance(9 * time.Second)
					child.Expect(a, hit, "v1")
					clock.Advance(time.Second)
				}
				for _, target := range named {
					child.Expect(target, result, "v1")
					child.Expect(target, hit, "v1")
					conditional := s.Last().Header.Get("If-None-Match") != ""
					if s.Last().RequestURI != target || conditional != (result == confirmed) {
						t.Fatalf("%s by %s: the origin was last asked for %s with %v", command, kind, s.Last().RequestURI, s.Last().Header)
					}
				}
				child.Expect(other, hit, "v1")
			}
		}
	}
}

func TestMethodsOnTheServicePort(t *testing.T) {
	t.Parallel()
	s := startShop(t)
	n := rig.Start(t, rig.Options{Config: rig.Site(s.Addr) + "admin: {token: open-sesame-1234}\n", Token: "open-sesame-1234", Inside: true})
	token := "Authorization: Bearer open-sesame-1234"
	stock(n, "/a?x=1|2", "/b")
	for method, result := range map[string]string{"PURGE": refetched, "EXPIRE": confirmed, "HARDPURGE": miss} {
		if r := n.Try(method, "/a?x=1|2", "", "Authorization: Bearer wrong"); r.Status != http.StatusUnauthorized {
			t.Fatalf("%s with a wrong token: %d", method, r.Status)
		}
		n.Expect("/a?x=1|2", hit, "v1")
		expectCount(t, n.Try(method, "/a?x=1|2", "", token), 1)
		n.Expect("/a?x=1|2", result, "v1")
	}
	n.Reload(rig.Site(s.Addr) + "admin: {allow: [192.0.2.0/24]}\n")
	if r := n.Try("PURGE", "/b", "", token); r.Status != http.StatusForbidden {
		t.Fatalf("PURGE from outside admin.allow: %d", r.Status)
	}
	n.Expect("/b", hit, "v1")
	for _, r := range s.Requests() {
		if r.Method != http.MethodGet {
			t.Fatalf("%s reached the origin", r.Method)
		}
	}
}

func TestWhatIsServedWhileTheOriginIsDown(t *testing.T) {
	t.Parallel()
	s, clock := startShop(t), rig.NewClock()
	s.Clock = clock
	c := rig.StartCluster(t, 1, 1, rig.Options{Config: rig.Site(s.Addr, "origin: {exclusion: 0}") + unhurried, Clock: clock})
	child := c.Children[0]
	stock(child, "/purge", "/expire", "/hardpurge", "/twice")
	s.Stop()
	s.publish()
	for _, command := range []string{"purge", "expire", "hardpurge"} {
		child.Invalidate(command + "?url=shop.test/" + command)
	}
	child.Invalidate("purge?url=shop.test/twice")
	for _, path := range []string{"/purge", "/expire", "/twice"} {
		expectBody(t, child, path, "v1")
	}
	if r := child.Get("/hardpurge"); r.Status != http.StatusInternalServerError {
		t.Fatalf("a hard-purged object: %d %s", r.Status, r.Body)
	}
	s.Start()
	child.Invalidate("purge?url=shop.test/twice")
	expectBody(t, child, "/twice", "v2") // a new purge ends the pause at once
	expectBody(t, child, "/purge", "v1")
	clock.Advance(3 * time.Second)
	for _, path := range []string{"/purge", "/expire", "/hardpurge"} {
		expectBody(t, child, path, "v2")
	}
}

func TestNoOtherStalenessAppliesToAnInvalidatedCopy(t *testing.T) {
	t.Parallel()
	for _, policy := range []string{"ttl: {refresh_expired: off}", "ttl: {policy: rfc9111}"} {
		s, n := alone(t, policy, "origin: {busy_session_count: 1}")
		stock(n, "/purge", "/expire")
		for i := range 2 { // these make the origin busy
			g := s.holdNext(t, false)
			go n.Try(http.MethodGet, fmt.Sprint("/slow", i), "")
			<-g.reached
		}
		s.publish()
		for _, command := range []string{"purge", "expire"} {
			n.Invalidate(command + "?url=shop.test/" + command)
			n.Invalidate("expireafter?url=shop.test/" + command)
			n.Expect("/"+command, refetched, "v2", "Cache-Control: max-stale")
		}
	}
}

func TestExpireAfterAlsoLengthensALife(t *testing.T) {
	t.Parallel()
	s, clock := startShop(t), rig.NewClock()
	s.Clock = clock
	n := rig.Start(t, rig.Options{Config: rig.Site(s.Addr) + unhurried, Clock: clock})
	stock(n, "/a")
	expectCount(t, n.Admin("/command/expireafter?url=shop.test/a"), 1)
	stock(n, "/later")
	n.Stop()
	n.Start()
	s.publish()
	clock.Advance(86399 * time.Second)
	n.Expect("/a", hit, "v1")
	clock.Advance(time.Second)
	n.Expect("/a", refetched, "v2")
}

func TestModesAndGuards(t *testing.T) {
	t.Parallel()
	const refused = "403"
	_, n := alone(t)
	s := startShop(t)
	for i, c := range []struct{ setting, command, target, want string }{
		{"mode: hard", "purge", "/a", miss},
		{"mode: hard", "expire", "/a", confirmed},
		{"mode: hard, root_hard_purge: off", "purge", "/*", refused},
		{"purge2expire: root", "purge", "/*", confirmed},
		{"purge2expire: root", "purge", "/a*", refetched},
		{"purge2expire: pattern", "purge", "/a*", confirmed},
		{"purge2expire: pattern", "purge", "/a", refetched},
		{"purge2expire: all", "purge", "/a", confirmed},
		{"purge2expire: all", "hardpurge", "/a", miss},
		{"root_purge_expire: off", "purge", "/*", refused},
		{"root_purge_expire: off", "purge", "/**", refused},
		{"root_purge_expire: off", "purge", "/%2A", refused},
		{"root_purge_expire: off", "purge", "/a|/*", refused},
		{"root_purge_expire: off", "expire", "/*", refused},
		{"root_purge_expire: off", "purge", "/a*", refetched},
		{"root_purge_expire: off", "hardpurge", "/*", miss},
		{"root_purge_expire: purge", "purge", "/*", refetched},
		{"root_purge_expire: purge", "expire", "/*", refused},
		{"root_purge_expire: expire", "expire", "/*", confirmed},
		{"root_purge_expire: expire, purge2expire: root", "purge", "/*", refused},
		{"root_hard_purge: off", "hardpurge", "/*", refused},
		{"root_hard_purge: off", "hardpurge", "/a", miss},
	} {
		n.Reload(rig.Site(s.Addr, "purge: {"+c.setting+"}") + unhurried)
		stock(n, "/a")
		reply := n.Admin("/command/" + c.command + "?url=shop.test" + c.target)
		got := n.Get("/a").Result()
		if e := envelopeOf(t, reply); reply.Status == http.StatusForbidden && e.Status == "Fail" && got == hit {
			got = refused
		}
		if got != c.want {
			t.Errorf("case %d, %+v: got %s after %s", i, c, got, reply.Body)
		}
	}
}

func TestNothingMatchedAndNothingCountedTwice(t *testing.T) {
	t.Parallel()
	_, n := alone(t, "purge: {no_target_status: 404}")
	stock(n, "/a")
	expectCount(t, n.Admin("/command/purge?url=shop.test/a|/a*|/a"), 1)
	for _, call := range []string{"purge?url=shop.test/a", "expire?url=shop.test/*", "purge?url=shop.test/none", "hardpurge?tag=none"} {
		reply := n.Admin("/command/" + call)
		if e := envelopeOf(t, reply); reply.Status != http.StatusNotFound || e.Status != "OK" || e.Result.Count != 0 {
			t.Errorf("%s: %d %s", call, reply.Status, reply.Body)
		}
	}
}

func TestMalformedCallChangesNothing(t *testing.T) {
	t.Parallel()
	_, n := alone(t)
	stock(n, "/a?Cache-Tag=t")
	const good = "shop.test/a*"
	for call, reason := range map[string]string{
		"purge":                   "missing",
		"purge?url=":              "empty",
		"purge?tag=":              "empty",
		"purge?url=/a*":           "no host",
		"purge?url=shop.test":     "host/path",
		"purge?url=%zz":           "encoded",
		"purge?url=ftp://" + good: "http or https",
		"purge?url=" + good + "|elsewhere.test/a": "elsewhere.test",
		"purge?tag=t&url=elsewhere.test/a":        "elsewhere.test",
		"purge?tag=t&vhost=elsewhere.test":        "elsewhere.test",
		"expireafter?sec=0&url=" + good:           "sec",
		"expireafter?sec=-1&url=" + good:          "sec",
		"expireafter?sec=soon&url=" + good:        "sec",
	} {
		reply := n.Admin("/command/" + call)
		if e := envelopeOf(t, reply); reply.Status != http.StatusBadRequest || e.Status != "Fail" || !strings.Contains(e.Reason, reason) {
			t.Errorf("%s: %d %s", call, reply.Status, reply.Body)
		}
	}
	if r := n.CallAdmin(http.MethodPost, "/command/purge", "url="+good+strings.Repeat("|/b", 1<<20/3)); r.Status != http.StatusRequestEntityTooLarge {
		t.Errorf("a body over 1 MiB: %d %v", r.Status, r.Err)
	}
	n.Expect("/a?Cache-Tag=t", hit, "v1")
}

func TestLongListGoesToEveryNode(t *testing.T) {
	t.Parallel()
	s := startShop(t)
	c := rig.StartCluster(t, 1, 1, rig.Options{Config: rig.Site(s.Addr) + unhurried, Inside: true})
	const targets = 4000 // of this length, they take several messages
	path := func(i int) string { return fmt.Sprintf("/%0200d", i) }
	list := []string{"url=shop.test/"}
	for i := range targets {
		list = append(list, path(i))
	}
	stock(c.Children[0], path(0), path(targets/2), path(targets-1))
	s.publish()
	expectCount(t, c.Parents[0].CallAdmin(http.MethodPost, "/command/purge", strings.Join(list, "|")), 6)
	expectBody(t, c.Children[0], path(targets-1), "v2")
}
