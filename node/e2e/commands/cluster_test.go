package commands

import (
	"fmt"
	"strings"
	"testing"

	"tiercache/admin"
	"tiercache/admin/client"
	"tiercache/node/e2e/rig"
)

type statusReply struct {
	Healthy bool
	Members []struct {
		Name, State string
		Share       float64
		Problems    []string
	}
}

func TestStatusNamesAChildWithNobodyToAsk(t *testing.T) {
	t.Parallel()
	c := rig.StartCluster(t, 1, 1, rig.Options{Inside: true, Config: rig.Site(rig.StartOrigin(t, echo).Addr, "origin_fallback: off")})
	through(t, c.Children[0], "status").expect(0)
	c.Parents[0].Stop()
	rig.Eventually(t, "the child knows", func() bool { return len(c.Children[0].Members()) == 1 })
	through(t, c.Children[0], "status").expect(3, "has no parent")
}

func TestCommandsOnAClusterThatLosesANode(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, echo)
	c := rig.StartCluster(t, 2, 2, rig.Options{Config: rig.Site(origin.Addr, `key: {ignore_params: ["utm_*"]}`)})
	child, lost := c.Children[0], c.Children[1]

	through(t, child, "status").expect(0, `\ANODE +ROLE +STATE.*\nparent-1 +parent +alive +127\S+ +(49|50)\.\d% .*\nparent-2 .*\nchild-1 +child +alive`, `^4 nodes, no problems$`)
	if s := decode[statusReply](through(t, c.Parents[0], "status", "--json")); !s.Healthy || len(s.Members) != 4 || s.Members[0].Share+s.Members[1].Share < 0.999 {
		t.Fatalf("%+v", s)
	}

	var list strings.Builder
	for i := range 20 {
		fmt.Fprintf(&list, "shop.test/%d\n", i)
	}
	feed(t, child, list.String(), "warm", "-", "--via", child.Addr, "--via", lost.Addr).expect(0, `^40 requests.* 40 loaded`)
	for i := range 20 {
		path := fmt.Sprintf("/%d", i)
		child.Expect(path, "TCP_HIT", path)
		lost.Expect(path, "TCP_HIT", path)
		if held := len(c.Parents[0].Stored(path)) + len(c.Parents[1].Stored(path)); held != 1 || origin.Count(path) != 1 {
			t.Fatalf("%s is on %d parents, after %d fetches", path, held, origin.Count(path))
		}
	}

	owner, other := c.Parents[0], c.Parents[1]
	if len(owner.Stored("/1")) == 0 {
		owner, other = other, owner
	}
	through(t, other, "info", "https://shop.test/1?utm_source=x&utm_id=2#top").expect(0, `^Key +shop.test/1$`, `^Owner +`+owner.Name+`$`,
		`^`+owner.Name+` +parent +fresh +200 +2 B .* in (29m\d+s|30m) +- +"1"$`, `^`+other.Name+` +parent +not cached$`, `^child-2 +child +fresh`)
	through(t, other, "info", "shop.test/absent").expect(4, `^child-1 +child +not cached$`)
	through(t, other, "info", "other.test/").expect(1, `no vhost takes the host "other.test"`)
	through(t, other, "purge", "shop.test/1").expect(0, `^child-2 +child +yes +1 `, `^purge: 3 objects`)
	through(t, other, "purge", "--mode=expire", "shop.test/2").expect(0)
	through(t, child, "info", "shop.test/1").expect(0, `^child-2 +child +purged`)
	through(t, child, "info", "shop.test/2").expect(0, `^child-2 +child +expired`)

	lost.Kill()
	through(t, child, "status").expect(3, `^4 nodes, 1 problem:\n  child-2 +(no answer|failed)$`)
	found := decode[admin.Envelope[admin.Inspection]](through(t, child, "info", "--json", "shop.test/3").expect(3))
	for _, n := range found.Result.Nodes {
		if n.Reachable != (n.Name != lost.Name) {
			t.Errorf("%+v", n)
		}
	}
	through(t, child, "purge", "shop.test/3").expect(3, `^child-2 +child +NO `, `^PARTIAL: 1 node did not confirm`)
	if reply := decode[client.Outcome](through(t, child, "purge", "--json", "shop.test/4").expect(3)); reply.Status != "PARTIAL" || reply.Result.Count != 2 {
		t.Fatalf("%s, %+v", reply.Status, reply.Result)
	}
}

func TestStatusFlagsOddSettingsAndDisks(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, echo)
	c := rig.StartCluster(t, 2, 0, rig.Options{Config: rig.Site(origin.Addr), Inside: true})
	c.Add("child", "TIERCACHE_DEFAULTS_KEY_CASE_SENSITIVE=off")
	disk := c.Parents[1].DataDir() + "/cache"
	c.Parents[1].Admin("/command/unmount?disk=" + disk)
	through(t, c.Parents[0], "status").expect(3, `^3 nodes, 2 problems`, `^  parent-2 +disk `+disk+` is unmounted$`, `^  child-1 +vhost or key settings differ$`)
}
