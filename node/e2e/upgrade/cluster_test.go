package upgrade

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"tiercache/node/config"
	"tiercache/node/e2e/rig"
)

// startCluster runs a parent or a child of each program given.
func startCluster(t *testing.T, s *site, parents, children []string) *rig.Cluster {
	t.Helper()
	c := rig.StartCluster(t, 0, 0, rig.Options{Config: s.config()})
	for _, program := range parents {
		c.Prepare(config.Parent).Program = program
	}
	for _, program := range children {
		c.Prepare(config.Child).Program = program
	}
	for _, n := range c.Nodes() {
		n.Start()
	}
	c.AwaitAgreement()
	return c
}

// pair is a child and its parent, of different versions.
type pair struct {
	*site
	parent, child *rig.Node
}

func TestAChildAndAParentOfDifferentVersions(t *testing.T) {
	t.Parallel()
	released, current := rig.ReleasedBinary(t), rig.Binary(t)
	for name, programs := range map[string]struct{ parent, child string }{
		"released child":  {parent: current, child: released},
		"released parent": {parent: released, child: current},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := startSite(t)
			c := startCluster(t, s, []string{programs.parent}, []string{programs.child})
			p := pair{s, c.Parents[0], c.Children[0]}
			p.missesAndHits(t)
			p.variants(t)
			p.parts(t)
			p.revalidations(t)
			p.bypassedRequests(t)
			p.unsharedResponses(t)
			p.purgesThrough(t, p.child)
			p.purgesThrough(t, p.parent)
			p.originFailures(t) // last, since it stops the origin
			for _, r := range s.Requests() {
				expectNoPeerFields(t, "the origin", r.Header)
			}
		})
	}
}

func (p pair) missesAndHits(t *testing.T) {
	for _, target := range []string{"/plain/a", "/plain/a.empty", "/plain/a.chunked"} {
		expectNoPeerFields(t, "a client", p.expect(p.child, "TCP_MISS", target).Header)
		p.expect(p.child, "TCP_HIT", target)
		p.expect(p.parent, "TCP_HIT", target)
		p.expectRequests(t, target, 1)
	}
	const atParent = "/plain/b"
	p.expect(p.parent, "TCP_MISS", atParent)
	expectCacheStatus(t, p.expect(p.child, "TCP_MISS", atParent), p.parent.Name+"; hit")
	p.expectRequests(t, atParent, 1)
}

func (p pair) variants(t *testing.T) {
	const target = "/plain/a.varied"
	for _, result := range []string{"TCP_MISS", "TCP_HIT"} {
		for _, language := range []string{"en", "ko"} {
			p.child.Expect(target, result, p.variant(target, language), "Accept-Language: "+language)
		}
	}
	p.expectRequests(t, target, 2)
}

func (p pair) parts(t *testing.T) {
	const host = "Host: " + partsHost
	body := p.body(inParts)
	p.child.Expect(inParts, "TCP_MISS", body[partSize:], host, fmt.Sprintf("Range: bytes=%d-", partSize))
	if r := p.child.Get(inParts, host); r.Body != body {
		t.Errorf("the object in parts: %d, with %d bytes that are not the origin's", r.Status, len(r.Body))
	}
	p.child.Expect(inParts, "TCP_HIT", body, host)
	p.expectRequests(t, inParts, 3)
}

func (p pair) revalidations(t *testing.T) {
	const target = "/revalidated/a"
	etag := p.expect(p.child, "TCP_MISS", target).Header.Get("ETag")
	p.child.Invalidate("expire?url=" + rig.Host + target)
	p.expect(p.child, "TCP_REFRESH_HIT", target)
	if got := p.Last().Header.Get("If-None-Match"); got != etag {
		t.Errorf("the origin got If-None-Match %q, want %q", got, etag)
	}
	p.change(target)
	p.child.Invalidate("expire?url=" + rig.Host + target)
	p.expect(p.child, "TCP_REF_MISS", target)
	p.expect(p.child, "TCP_HIT", target)
	p.expectRequests(t, target, 3)
}

func (p pair) bypassedRequests(t *testing.T) {
	const byRule, byMethod = "/bypassed/a", "/posted/a"
	for range 2 {
		expectCacheStatus(t, p.expect(p.child, "TCP_CLIENT_REFRESH_MISS", byRule), p.parent.Name+"; fwd=bypass")
	}
	p.expectRequests(t, byRule, 2)
	r := p.child.Try(http.MethodPost, byMethod, "a form")
	if sent := p.Last(); r.Body != p.body(byMethod) || sent.Method != http.MethodPost || sent.ContentLength != int64(len("a form")) {
		t.Errorf("a POST gave %d, %v, and reached the origin as a %s of %d bytes", r.Status, r.Err, sent.Method, sent.ContentLength)
	}
}

func (p pair) unsharedResponses(t *testing.T) {
	const target = "/personal/a.private"
	for range 2 {
		p.change(target)
		r := p.expect(p.child, "TCP_MISS", target)
		if status := r.Header.Get("Cache-Status"); strings.Count(status, "detail=private") != 2 {
			t.Errorf("Cache-Status is %q, want the reason from both nodes", status)
		}
	}
	p.expectRequests(t, target, 2)
}

func (p pair) purgesThrough(t *testing.T, n *rig.Node) {
	bystander := "/" + n.Name + "/a"
	p.expect(p.child, "TCP_MISS", bystander)
	for _, i := range invalidations(n.Name) {
		i.fill(p.site, p.child)
		i.issue(t, p.site, n, 2)
		i.expectInForce(t, p.site, p.child)
	}
	p.expect(p.child, "TCP_HIT", bystander)
	p.expect(p.parent, "TCP_HIT", bystander)
}

func (p pair) originFailures(t *testing.T) {
	const stale, removed, fresh = "/outage/stale", "/outage/removed", "/outage/fresh"
	p.expect(p.child, "TCP_MISS", stale)
	p.expect(p.child, "TCP_MISS", removed)
	p.expect(p.parent, "TCP_MISS", fresh)
	p.child.Invalidate("expire?url=" + rig.Host + stale)
	p.child.Invalidate("hardpurge?url=" + rig.Host + removed)
	p.Stop()

	r := p.child.Get(stale)
	if r.Body != p.body(stale) {
		t.Errorf("%s: got %d %s, want the stale body", stale, r.Status, r.Result())
	}
	expectCacheStatus(t, r, "detail=upstream-unreachable")
	for _, result := range []string{"TCP_ERROR", "TCP_NEGATIVE_HIT"} {
		if r := p.child.Get(removed); r.Status != http.StatusBadGateway || r.Result() != result {
			t.Errorf("%s: got %d %s (%s), want 502 %s", removed, r.Status, r.Result(), r.Header.Get("Cache-Status"), result)
		}
	}
	// The child has not taken the origin's failure for the parent's.
	expectCacheStatus(t, p.expect(p.child, "TCP_MISS", fresh), p.parent.Name+"; hit")
}

func TestBothVersionsChooseTheSameParent(t *testing.T) {
	t.Parallel()
	s, both := startSite(t), []string{rig.ReleasedBinary(t), rig.Binary(t)}
	c := startCluster(t, s, both, both)
	owners := map[string]bool{}
	for i := range 64 {
		target := fmt.Sprint("/spread/", i)
		released, current := parentOf(s.expect(c.Children[0], "TCP_MISS", target)), parentOf(s.expect(c.Children[1], "TCP_MISS", target))
		if released != current {
			t.Errorf("%s: the released child asked %s, the new one %s", target, released, current)
		}
		s.expectRequests(t, target, 1)
		owners[current] = true
	}
	if !owners[c.Parents[0].Name] || !owners[c.Parents[1].Name] {
		t.Errorf("the keys went to %v, want both parents", owners)
	}
}

func TestAnUpgradedNodeCatchesUpFromAReleasedOne(t *testing.T) {
	t.Parallel()
	for _, role := range []string{config.Parent, config.Child} {
		t.Run(role, func(t *testing.T) {
			t.Parallel()
			s, released := startSite(t), []string{rig.ReleasedBinary(t)}
			c := startCluster(t, s, released, released)
			child := c.Children[0]
			upgraded, other := c.Parents[0], child
			if role == config.Child {
				upgraded, other = other, upgraded
			}
			const kept = "/kept/a"
			s.expect(child, "TCP_MISS", kept)
			missed := invalidations("missed")
			for _, i := range missed {
				i.fill(s, child)
			}
			upgraded.Stop()
			c.AwaitAgreement()
			for _, i := range missed {
				i.issue(t, s, other, 1)
			}

			upgraded.Program = rig.Binary(t)
			upgraded.Start()
			c.AwaitAgreement()
			s.expect(upgraded, "TCP_HIT", kept)
			for _, i := range missed {
				i.expectInForce(t, s, child)
			}
		})
	}
}

// parentOf names the node that a child's response came through.
func parentOf(r rig.Reply) string {
	name, _, _ := strings.Cut(r.Header.Get("Cache-Status"), ";")
	return name
}

func expectCacheStatus(t *testing.T, r rig.Reply, want string) {
	t.Helper()
	if got := r.Header.Get("Cache-Status"); !strings.Contains(got, want) {
		t.Errorf("Cache-Status is %q, want %q in it", got, want)
	}
}

func expectNoPeerFields(t *testing.T, receiver string, fields http.Header) {
	t.Helper()
	for name := range fields {
		if strings.HasPrefix(name, "Tiercache-") {
			t.Errorf("%s reached %s", name, receiver)
		}
	}
}
