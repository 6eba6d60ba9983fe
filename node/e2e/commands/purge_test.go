package commands

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"tiercache/admin/client"
	"tiercache/node/e2e/rig"
)

func TestPurgeModes(t *testing.T) {
	t.Parallel()
	origin, clock := rig.StartOrigin(t, echo), rig.NewClock()
	origin.Clock = clock
	n := rig.Start(t, rig.Options{Config: rig.Site(origin.Addr), Clock: clock})
	load(n, "/purge", "/expire", "/hard", "/after", "/kept")

	through(t, n, "purge", "shop.test/purge").expect(0, `^solo +parent +yes +1 +6 B$`, `^purge: 1 object, 6 B, in \d+ ms$`)
	n.Expect("/purge", "TCP_REF_MISS", "/purge")
	through(t, n, "purge", "--mode", "expire", "shop.test/expire").expect(0, `^expire: 1 object`)
	n.Expect("/expire", "TCP_REFRESH_HIT", "/expire")
	through(t, n, "purge", "--mode", "hard", "shop.test/hard").expect(0, `^hardpurge: 1 object`)
	n.Expect("/hard", "TCP_MISS", "/hard")

	through(t, n, "purge", "--after", "2m", "shop.test/after").expect(0, `^expireafter: 1 object`)
	clock.Advance(119 * time.Second)
	n.Expect("/after", "TCP_HIT", "/after")
	clock.Advance(2 * time.Second)
	n.Expect("/after", "TCP_REFRESH_HIT", "/after")
	n.Expect("/kept", "TCP_HIT", "/kept")
}

func TestPurgeTargets(t *testing.T) {
	t.Parallel()
	n, _ := startNode(t, echo)
	load(n, "/kept", "/a%2Fb")
	for _, c := range []struct {
		args   []string
		input  string
		stored []string
	}{
		{args: []string{"https://SHOP.test:8443/1", "/2|/3"}, stored: []string{"/1", "/2", "/3"}},
		{args: []string{"shop.test/q?a=1&sec=2+3#top"}, stored: []string{"/q?a=1&sec=2+3"}},
		{args: []string{"shop.test/한 b", "/a%252Fb"}, stored: []string{"/%ED%95%9C%20b", "/a%252Fb"}},
		{args: []string{"shop.test/dir/*"}, stored: []string{"/dir/a", "/dir/b/c"}},
		{args: []string{"--tag", "tag-x", "--tag", "tag-y", "shop.test/z"}, stored: []string{"/x1", "/x2", "/y", "/z"}},
		{args: []string{"--vhost", "shop.test", "/v"}, stored: []string{"/v"}},
		{args: []string{"-", "/in3"}, input: "\ufeff# changed\r\nshop.test/in1\r\n\r\n  /in2", stored: []string{"/in1", "/in2", "/in3"}},
		{args: []string{"-"}, input: "# changed\rshop.test/cr1 # a note\r/cr2\r", stored: []string{"/cr1", "/cr2"}},
		{args: []string{"-"}, input: "shop.test/\xc7\xd1\n", stored: []string{"/%ED%95%9C"}},
		{args: []string{"--vhost", "shop.test", "-"}, input: "\xff\xfe/\x00w\x00\r\x00\n\x00", stored: []string{"/w"}},
	} {
		load(n, c.stored...)
		reply := decode[client.Outcome](feed(t, n, c.input, append([]string{"purge", "--json"}, c.args...)...).expect(0))
		if reply.Status != "OK" || reply.Result.Count != int64(len(c.stored)) {
			t.Errorf("%v: %s, %+v", c.args, reply.Status, reply.Result)
		}
		for _, target := range c.stored {
			n.Expect(target, "TCP_REF_MISS", target)
		}
	}
	n.Expect("/kept", "TCP_HIT", "/kept")
	n.Expect("/a%2Fb", "TCP_HIT", "/a%2Fb")
}

func TestPurgeSplitsAListThatIsTooLongForOneCall(t *testing.T) {
	t.Parallel()
	n, _ := startNode(t, echo)
	list := "shop.test/first\n"
	for i := range 300 {
		list += fmt.Sprintf("/%d/%s\n", i, strings.Repeat("x", 4000))
	}
	load(n, "/first", "/last")
	feed(t, n, list+"/last\n", "purge", "-").expect(0, `^solo +parent +yes +2 `, `^purge: 2 objects, 11 B`)
	n.Expect("/last", "TCP_REF_MISS", "/last")
	feed(t, n, list+"other.test/a\n", "purge", "-").expect(1, `after the first \d+ of 302 targets: no vhost takes the host "other.test"`)
}

func TestPurgeRefusalsChangeNothing(t *testing.T) {
	t.Parallel()
	n, _ := startNode(t, echo, "purge: {root_purge_expire: off}")
	load(n, "/a")
	through(t, n, "purge", "shop.test/*").expect(1, `root_purge_expire.*403`)
	through(t, n, "purge", "shop.test/a", "other.test/a").expect(1, `no vhost takes the host "other.test"`)
	through(t, n, "purge", "/a").expect(1, `has no host`)
	through(t, n, "purge", "--tag", "").expect(1, `tag= is empty`)
	feed(t, n, "shop.test/a\n/\xff\xff", "purge", "-").expect(1, `standard input: line 2: the text is not UTF-8`)
	feed(t, n, "\n", "purge", "-").expect(2, `nothing to purge`)
	for _, flags := range []string{"--mode=soft", "--after=0", "--after=soon", "--after=1500ms", "--after=", "--after=5 --mode=hard", "--vhost=", "--tags=a"} {
		name, _, _ := strings.Cut(flags, "=")
		through(t, n, append([]string{"purge", "shop.test/a"}, strings.Fields(flags)...)...).expect(2, name)
	}
	n.Expect("/a", "TCP_HIT", "/a")
}

func TestPurgeOfNothingSucceedsWhateverItsHTTPStatus(t *testing.T) {
	t.Parallel()
	for _, status := range []string{"200", "204", "404"} {
		n, _ := startNode(t, echo, "purge: {no_target_status: "+status+"}")
		through(t, n, "purge", "shop.test/absent").expect(0, `^purge: 0 objects`)
	}
}
