package purge

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

func expectParentHit(t *testing.T, child *rig.Node, target string) {
	t.Helper()
	if status := child.Get(target).Header.Get("Cache-Status"); !strings.Contains(status, "parent-1; hit") {
		t.Fatalf("%s: the parent's store was not used: %s", target, status)
	}
}

// With the other traffic cut, a fill that needed a second round trip could not have it.
func TestFillBringsThePurgesThatItsParentLacks(t *testing.T) {
	t.Parallel()
	s := startShop(t)
	c, network := rig.StartRelayedCluster(t, 1, 1, rig.Options{Config: rig.Site(s.Addr) + soonGiveUp})
	parent, child := c.Parents[0], c.Children[0]
	stock(parent, "/0", "/1", "/2", "/purged/0", "/purged/1", "/purged/2")
	network.Isolate(parent, rig.ControlTraffic)
	s.publish()
	for i := range 3 {
		invalidateAt(t, child, fmt.Sprint("hardpurge?url=shop.test/purged/", i))
		expectParentHit(t, child, fmt.Sprint("/", i))
		parent.Expect(fmt.Sprint("/purged/", i), miss, "v2")
	}
}

func TestFillTakesOneRoundTripWhilePurgesFlow(t *testing.T) {
	t.Parallel()
	const roundTrip, fills = 80 * time.Millisecond, 21
	s := startShop(t)
	c, network := rig.StartRelayedCluster(t, 1, 1, rig.Options{Config: rig.Site(s.Addr) + unhurried})
	parent, child := c.Parents[0], c.Children[0]
	for i := range fills {
		stock(parent, fmt.Sprint("/", i))
	}
	network.Delay(parent, child, roundTrip)
	go func() {
		pace := time.NewTicker(20 * time.Millisecond)
		defer pace.Stop()
		for t.Context().Err() == nil {
			<-pace.C
			go child.TryAdmin("/command/purge?url=shop.test/unrelated")
		}
	}()
	rig.Eventually(t, "purges flow", func() bool { return parent.Metric("tiercache_purge_applied_total") > 10 })
	slow := 0
	for i := range fills {
		began := time.Now()
		expectParentHit(t, child, fmt.Sprint("/", i))
		if time.Since(began) >= 2*roundTrip {
			slow++
		}
	}
	if slow > fills/2 {
		t.Errorf("%d of %d fills took two round trips or more", slow, fills)
	}
}

func TestParentThatCannotDialItsChildStillUsesItsStore(t *testing.T) {
	t.Parallel()
	s := startShop(t)
	c, network := rig.StartRelayedCluster(t, 1, 1, rig.Options{Config: rig.Site(s.Addr) + soonGiveUp})
	parent, child := c.Parents[0], c.Children[0]
	stock(parent, "/a", "/b", "/purged")
	var issuers []string
	for i := range 130 {
		issuers = append(issuers, fmt.Sprintf(`{"issuer": "%d", "seq": 1}`, i+1))
	}
	for _, n := range c.Nodes() {
		n.Stop()
		editState(t, n.DataDir(), "floors", "["+strings.Join(issuers, ",")+"]")
	}
	network.Cut(parent, child, rig.ControlTraffic)
	startTogether(parent, child)
	c.AwaitAgreement()
	awaitCaughtUp(t, parent, child)
	expectParentHit(t, child, "/a")
	s.publish()
	invalidateAt(t, child, "hardpurge?url=shop.test/purged")
	expectParentHit(t, child, "/b")
	expectBody(t, child, "/purged", "v2")
}
