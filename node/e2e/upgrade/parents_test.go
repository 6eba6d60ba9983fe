package upgrade

import (
	"fmt"
	"net/http"
	"testing"

	"tiercache/node/e2e/rig"
)

// keyOf finds a target that a parent owns, and leaves it stored.
func keyOf(s *site, child, parent *rig.Node) string {
	for i := 0; ; i++ {
		target := fmt.Sprintf("/%s/%d", parent.Name, i)
		if parentOf(s.expect(child, "TCP_MISS", target)) == parent.Name {
			return target
		}
	}
}

func TestAnOwnerOfEitherVersionHearsOfEveryWrite(t *testing.T) {
	t.Parallel()
	s, released, current := startSite(t), rig.ReleasedBinary(t), rig.Binary(t)
	c := startCluster(t, s, []string{released, current, current}, []string{current})
	child := c.Children[0]
	for i, wantCarriers := range []int{1, 3} {
		owner, carriers := c.Parents[i], map[string]bool{}
		target := keyOf(s, child, owner)
		for range 50 {
			s.change(target)
			carriers[parentOf(child.Try(http.MethodPut, target, "new"))] = true
			if r := child.Get(target); r.Body != s.body(target) {
				t.Fatalf("%s has the old body after a write (%s)", target, r.Header.Get("Cache-Status"))
			}
		}
		if len(carriers) != wantCarriers {
			t.Errorf("writes to a key of %s went through %v", owner.Name, carriers)
		}
	}
	for _, r := range s.Requests() {
		expectNoPeerFields(t, "the origin", r.Header)
		if r.Method == http.MethodOptions {
			t.Errorf("a notice about %s reached the origin", r.URL)
		}
	}
}

func TestAParentOfEitherVersionIsServedAroundByOneOfTheOther(t *testing.T) {
	t.Parallel()
	released, current := rig.ReleasedBinary(t), rig.Binary(t)
	for name, programs := range map[string][]string{"released": {released, current}, "current": {current, released}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := startSite(t)
			c := startCluster(t, s, programs, []string{current})
			child, lame := c.Children[0], c.Parents[0]
			target := keyOf(s, child, lame)
			lame.Reload((&site{Origin: &rig.Origin{Addr: rig.FreeAddresses(t, rig.NewIP(), 1)[0]}}).config())
			for i := range 30 {
				s.expect(child, "TCP_MISS", fmt.Sprint("/cold/", i))
			}
			if name == "released" {
				return // its writes must pass through it, and fail as they did
			}
			for range 10 {
				s.change(target)
				child.Try(http.MethodPut, target, "new")
				if r := child.Get(target); r.Body != s.body(target) {
					t.Fatalf("the stand-in has the old body after a write (%s)", r.Header.Get("Cache-Status"))
				}
			}
		})
	}
}
