//go:build partition

package partition

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"tiercache/admin"
	"tiercache/node/e2e/rig"
)

const (
	cutFor     = 60 * time.Second
	healWithin = 10 * time.Second
	keys       = 20 // under each prefix, so that both parents own some
)

// shop serves the edition that is current.
type shop struct{ edition atomic.Int32 }

func (s *shop) serve(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "max-age=3600")
	fmt.Fprint(w, r.URL.Path, " ", s.edition.Load())
}

// startNode gives a node a host of its own. Gossip listens on every interface, so it must find its own address.
func startNode(r *router, side int, name, site string, join ...string) *rig.Node {
	role, _, _ := strings.Cut(name, "-")
	n := rig.New(r.t, rig.Options{Name: name, Role: role, Config: site, Secret: rig.Secret, Join: join})
	r.onNewHost(side, func(address string) {
		n.IP, n.Addr, n.AdminAddr, n.Gossip, n.PeerAt = address, address+":8080", address+":10040", ":7946", ":7947"
		n.Launch()
	})
	n.AwaitReady()
	return n
}

func serving(n *rig.Node) int {
	return len(slices.DeleteFunc(n.Members(), func(m admin.Member) bool { return !m.Serving }))
}

// serves reports whether a node gives that edition of every key under a prefix.
func serves(n *rig.Node, prefix string, edition int) bool {
	all := true
	for i := range keys {
		path := fmt.Sprint(prefix, i)
		all = n.Get(path).Body == fmt.Sprint(path, " ", edition) && all
	}
	return all
}

// keepLoaded asks each child for new objects until the test ends, and fails it for any error.
func keepLoaded(t *testing.T, children ...*rig.Node) {
	var clients sync.WaitGroup
	var answered atomic.Int64
	for _, child := range children {
		clients.Go(func() {
			for i := 0; t.Context().Err() == nil; i++ {
				path := fmt.Sprint("/load/", child.Name, "/", i)
				if r := child.Try(http.MethodGet, path, ""); r.Err != nil || !strings.HasPrefix(r.Body, path+" ") {
					t.Errorf("under load, %s: %d (%s), %v", path, r.Status, r.Header.Get("Cache-Status"), r.Err)
					return
				}
				answered.Add(1)
				time.Sleep(10 * time.Millisecond)
			}
		})
	}
	t.Cleanup(func() {
		clients.Wait()
		t.Logf("the load had %d requests answered", answered.Load())
	})
}

func TestPartitionHealsWithThePurgesOfBothSides(t *testing.T) {
	rig.Binary(t)
	r, content := newRouter(t), new(shop)
	origin := rig.StartOrigin(t, content.serve)
	origin.Stop()
	origin.Addr = routerIP + ":8000"
	origin.Start()
	site := rig.Site(origin.Addr, "origin_fallback: off") + "admin: {allow: [" + routerIP + "]}\n"

	seed := startNode(r, 1, "parent-1", site)
	left := []*rig.Node{seed, startNode(r, 1, "child-1", site, seed.IP)}
	right := []*rig.Node{startNode(r, 2, "parent-2", site, seed.IP), startNode(r, 2, "child-2", site, seed.IP)}
	all, children := slices.Concat(left, right), []*rig.Node{left[1], right[1]}
	seeAll := func(count int) func() bool {
		return func() bool { return !slices.ContainsFunc(all, func(n *rig.Node) bool { return serving(n) != count }) }
	}
	expect := func(when string, n *rig.Node, prefix string, edition int) {
		t.Helper()
		if !serves(n, prefix, edition) {
			t.Fatalf("%s, %s does not serve edition %d of %s", when, n.Name, edition, prefix)
		}
	}
	rig.Eventually(t, "the nodes see each other", seeAll(4))
	for _, n := range all {
		for _, prefix := range []string{"/early/", "/left/", "/right/", "/kept/"} {
			expect("at first", n, prefix, 0)
		}
	}
	keepLoaded(t, children...)

	r.cut()
	mendAt := time.Now().Add(cutFor)
	content.edition.Store(1)
	purgeOn := func(side []*rig.Node, call string) {
		t.Helper()
		if report := side[1].Invalidate(call); !report.Partial || report.HTTPStatus != http.StatusAccepted {
			t.Fatalf("%s across the cut: %+v", call, report)
		}
	}
	purgeOn(left, "purge?url=shop.test/early/*") // before gossip has noticed
	rig.Eventually(t, "each side is alone", seeAll(2))
	purgeOn(left, "purge?url=shop.test/left/*")
	purgeOn(right, "hardpurge?url=shop.test/right/*")
	expect("during the cut", left[1], "/left/", 1)
	expect("during the cut", left[1], "/right/", 0)
	expect("during the cut", right[1], "/right/", 1)
	expect("during the cut", right[1], "/left/", 0)
	time.Sleep(time.Until(mendAt))

	r.mend()
	mended := time.Now()
	rig.Eventually(t, "the sides merge", seeAll(4))
	merged := time.Since(mended)
	for _, n := range slices.Concat(children, all) {
		for _, prefix := range []string{"/early/", "/left/", "/right/"} {
			rig.Eventually(t, n.Name+" drops the old "+prefix, func() bool { return serves(n, prefix, 1) })
		}
	}
	for _, n := range all {
		rig.Eventually(t, "all acknowledge "+n.Name, func() bool { return !n.Invalidate("purge?url=shop.test/none").Partial })
	}
	healed := time.Since(mended)
	t.Logf("the sides merged after %v; after %v no node served purged content and all acknowledged new purges", merged, healed)
	if healed > healWithin {
		t.Errorf("healing took over %v", healWithin)
	}
	for _, n := range all {
		expect("after healing", n, "/kept/", 0)
	}
}
