package purge

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"tiercache/admin"
	"tiercache/node/e2e/rig"
)

// stockUnchanged has nodes store a URL whose ETag no publishing changes.
func stockUnchanged(nodes ...*rig.Node) {
	for _, n := range nodes {
		stock(n, unchanged)
	}
}

func awaitCaughtUp(t *testing.T, nodes ...*rig.Node) {
	t.Helper()
	for _, n := range nodes {
		rig.Eventually(t, n.Name+" catches up", func() bool { return strings.Contains(n.TryAdmin("/metrics").Body, "\ntiercache_purge_caught_up 1") })
	}
}

func awaited(n *rig.Node) []string {
	return rig.AdminJSON[admin.Cluster](n, "/monitoring/cluster").Awaited
}

func expectAwaited(t *testing.T, n *rig.Node, names ...string) {
	t.Helper()
	rig.Eventually(t, fmt.Sprint(n.Name, " waits for ", names), func() bool { return slices.Equal(awaited(n), names) })
}

func startTogether(nodes ...*rig.Node) {
	for _, n := range nodes {
		n.Launch()
	}
	for _, n := range nodes {
		n.AwaitReady()
	}
}

// withoutTheWitness restarts two nodes after a purge that only the third, now dead, has had.
func withoutTheWitness(t *testing.T) (s *shop, returned []*rig.Node, witness *rig.Node) {
	s, c, _ := parents(t, 3, "purge_timeout: 30s")
	returned, witness = c.Parents[:2], c.Parents[2]
	stockUnchanged(returned...)
	for _, n := range returned {
		n.Stop()
	}
	invalidateAt(t, witness, "hardpurge?url=shop.test/purged")
	witness.Kill()
	startTogether(returned...)
	return s, returned, witness
}

func TestNodesThatWereDownTogetherDoNotVouchForEachOther(t *testing.T) {
	t.Parallel()
	_, returned, witness := withoutTheWitness(t)
	returned[0].Expect("/purged", refetched, "v2")
	if status := returned[0].Expect(unchanged, confirmed, "v1").Header.Get("Cache-Status"); !strings.Contains(status, "detail=doubtful") {
		t.Errorf("Cache-Status does not say why: %s", status)
	}
	returned[0].Expect(unchanged, hit, "v1")

	// Another start must not make it forget whom it waits for.
	n := returned[1]
	n.Stop()
	n.Start()
	n.Expect("/purged", refetched, "v2")
	expectAwaited(t, n, witness.Name)
	if count := n.Metric("tiercache_purge_awaited_members"); count != 1 {
		t.Errorf("the metric counts %v awaited members", count)
	}

	witness.Start()
	for _, n := range returned {
		expectKept(t, n)
		expectAwaited(t, n)
	}
}

func TestDoubtfulEntryIsGoodOnlyForRevalidation(t *testing.T) {
	t.Parallel()
	s := startShop(t)
	c := rig.StartCluster(t, 2, 1, rig.Options{Config: rig.Site(s.Addr, "ttl: {refresh_expired: off}") + unhurried})
	parent, witness, child := c.Parents[0], c.Parents[1], c.Children[0]
	witness.Stop()
	c.AwaitAgreement()
	stock(child, "/purged", "/outage", "/cached-only")
	witness.Start()
	c.AwaitAgreement()
	child.Stop()
	parent.Stop()
	s.publish()
	invalidateAt(t, witness, "hardpurge?url=shop.test/*")
	witness.Kill()
	startTogether(parent, child)
	c.AwaitAgreement()

	child.Expect("/purged", refetched, "v2") // so the parent gave no 304 of its own
	for _, n := range []*rig.Node{child, parent} {
		if r := n.Get("/cached-only", "Cache-Control: only-if-cached, max-stale"); r.Body == "v1" {
			t.Errorf("%s serves it to a request that allows no fetch", n.Name)
		}
	}
	s.Stop()
	for _, n := range []*rig.Node{child, parent, child, parent} {
		if r := n.Get("/outage"); r.Status < http.StatusInternalServerError {
			t.Errorf("%s falls back on it: %d %q", n.Name, r.Status, r.Body)
		}
	}
}

func TestNewParentDoesNotWarmUpFromADoubtfulEntry(t *testing.T) {
	t.Parallel()
	s := startShop(t)
	c := rig.StartCluster(t, 2, 0, rig.Options{Config: rig.Site(s.Addr) + unhurried})
	previous, witness := c.Parents[0], c.Parents[1]
	var paths []string
	for i := range 24 {
		paths = append(paths, fmt.Sprint("/", i))
	}
	stock(previous, paths...)
	previous.Stop()
	s.publish()
	invalidateAt(t, witness, "hardpurge?url=shop.test/*")
	witness.Kill()
	previous.Start()
	newcomer := c.Add("parent")
	for _, path := range paths {
		expectBody(t, newcomer, path, "v2")
	}
	expectAwaited(t, previous, witness.Name) // the newcomer cannot vouch for the time before it
}

func TestNodeWaitsForAMemberThatOnlyItsPeerKnew(t *testing.T) {
	t.Parallel()
	_, c, _ := parents(t, 2, "purge_timeout: 30s")
	first, second := c.Parents[0], c.Parents[1]
	first.Stop()
	latecomer := c.Add("parent")
	second.Stop()
	invalidateAt(t, latecomer, "hardpurge?url=shop.test/purged")
	latecomer.Kill()
	startTogether(first, second)
	for _, n := range []*rig.Node{first, second} {
		n.Expect("/purged", refetched, "v2")
		expectAwaited(t, n, latecomer.Name)
	}
}

func TestNodeThatRanAloneDoesNotVouchForTheCluster(t *testing.T) {
	t.Parallel()
	s := startShop(t)
	config := rig.Site(s.Addr) + "cluster: {warmup: 0}\n"
	outsider := rig.Start(t, rig.Options{Name: "outsider", Secret: rig.Secret, Config: config})
	c := rig.StartCluster(t, 2, 0, rig.Options{Config: config})
	witness, absent := c.Parents[0], c.Parents[1]
	stock(absent, "/purged")
	absent.Stop()
	s.publish()
	invalidateAt(t, witness, "hardpurge?url=shop.test/purged")
	witness.Kill()
	absent.Join = []string{outsider.Gossip}
	absent.Start()
	absent.Expect("/purged", refetched, "v2")
}

func TestNodesFarBehindDoNotServeWhatTheyHaveYetToHearOf(t *testing.T) {
	t.Parallel()
	_, c, network := parents(t, 3, "purge_timeout: 30s")
	returning, issuer := c.Parents[:2], c.Parents[2]
	for _, n := range returning {
		n.Stop()
		network.Delay(n, issuer, 80*time.Millisecond)
	}
	// Long URLs make a backlog of as many pages as 180,000 ordinary purges do, with less work.
	calls, targets, padding := 48, 100, strings.Repeat("x", 4000)
	if rig.Long() {
		calls, targets, padding = 180, 1000, strings.Repeat("x", 60)
	} else if rig.Race() {
		calls = 12 // the detector makes each page ten times the work
	}
	for call := range calls {
		var list strings.Builder
		for i := range targets {
			fmt.Fprintf(&list, "shop.test/%d/%d/%s|", call, i, padding)
		}
		expectCount(t, issuer.CallAdmin(http.MethodPost, "/command/purge", "url="+list.String()), 0)
	}
	invalidateAt(t, issuer, "hardpurge?url=shop.test/purged")
	startTogether(returning...)
	for _, n := range returning {
		expectBody(t, n, "/purged", "v2")
	}
	for _, n := range returning {
		expectKept(t, n)
	}
}

func TestLastNodeOfAClusterWaitsForNobody(t *testing.T) {
	t.Parallel()
	_, c, _ := parents(t, 3, "purge_timeout: 30s")
	last := c.Parents[2] // the others are its seeds
	c.Parents[0].Stop()
	c.Parents[1].Stop()
	c.AwaitAgreement()
	for range 2 {
		last.Stop()
		last.Start()
		last.Expect("/kept", hit, "v1")
	}
	if strings.Contains(last.Log(), "no other node answers yet") {
		t.Error("it waited for the members that had left")
	}
	if report := last.Invalidate("purge?url=shop.test/purged"); report.Partial || len(report.Nodes) != 1 {
		t.Errorf("%+v", report)
	}
}

func TestNobodyWaitsForAMemberThatLeftAfterOthersHadStopped(t *testing.T) {
	t.Parallel()
	_, c, _ := parents(t, 3, "purge_timeout: 30s")
	first, retired, last := c.Parents[0], c.Parents[1], c.Parents[2]
	first.Stop()
	invalidateAt(t, retired, "hardpurge?url=shop.test/purged", last)
	retired.Stop()
	c.AwaitAgreement()
	last.Stop()
	first.Start()
	last.Start()
	for _, n := range []*rig.Node{first, last} {
		expectKept(t, n)
		expectBody(t, n, "/purged", "v2")
	}
}

func TestLastNodeStillHearsOfWhatWasPurgedAfterIt(t *testing.T) {
	t.Parallel()
	_, c, _ := parents(t, 2, "purge_timeout: 30s")
	other, last := c.Parents[0], c.Parents[1]
	other.Stop()
	c.AwaitAgreement()
	last.Stop()
	other.Start()
	invalidateAt(t, other, "hardpurge?url=shop.test/purged")
	if r := firstResponse(t, last, "/purged"); r.Body != "v2" {
		t.Fatalf("its first answer is %q", r.Body)
	}
	expectKept(t, last)
	expectKept(t, other)
}
