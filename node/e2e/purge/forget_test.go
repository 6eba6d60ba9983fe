package purge

import (
	"net/http"
	"slices"
	"testing"

	"tiercache/admin"
	"tiercache/node/e2e/rig"
)

// stateOf is a member's state as a node sees it; "" if it is not listed.
func stateOf(n *rig.Node, name string) string {
	for _, m := range n.Members() {
		if m.Name == name {
			return m.State
		}
	}
	return ""
}

func awaitState(t *testing.T, n *rig.Node, name, state string) {
	t.Helper()
	rig.Eventually(t, n.Name+" sees "+name+" as "+state, func() bool { return stateOf(n, name) == state })
}

func expectForget(t *testing.T, via *rig.Node, name string, status int) {
	t.Helper()
	if r := via.Admin("/command/forget?node=" + name); r.Status != status {
		t.Fatalf("forget %s: got %d %s, want %d", name, r.Status, r.Body, status)
	}
}

func TestForgetEndsPartialPurges(t *testing.T) {
	t.Parallel()
	_, c, _ := parents(t, 4, "purge_timeout: 30s")
	asked, other, absent, dead := c.Parents[0], c.Parents[1], c.Parents[2], c.Parents[3]
	dead.Stop() // so that the kill loses nothing that it has stored
	dead.Start()
	c.AwaitAgreement()
	absent.Stop()
	expectForget(t, asked, dead.Name, http.StatusConflict)
	expectForget(t, asked, asked.Name, http.StatusConflict)
	expectForget(t, asked, "nobody", http.StatusNotFound)
	expectForget(t, asked, "", http.StatusBadRequest)
	dead.Kill()
	awaitState(t, asked, dead.Name, "failed")
	if report := asked.Invalidate("purge?url=shop.test/nothing"); !report.Partial {
		t.Fatalf("%+v", report)
	}

	expectForget(t, asked, dead.Name, http.StatusOK)
	expectForget(t, asked, dead.Name, http.StatusNotFound)
	awaitState(t, other, dead.Name, "")
	for _, n := range []*rig.Node{asked, other} {
		if report := n.Invalidate("hardpurge?url=shop.test/purged"); report.Partial || len(report.Nodes) != 2 {
			t.Fatalf("%s: %+v", n.Name, report)
		}
	}

	// Nobody waits for it after a restart of the whole cluster, not even the node that was down at the time.
	other.Stop()
	asked.Stop()
	startTogether(asked, other, absent)
	for _, n := range []*rig.Node{asked, other, absent} {
		expectKept(t, n)
	}

	if r := firstResponse(t, dead, "/purged"); r.Body != "v2" {
		t.Fatalf("the first answer of the forgotten node is %q", r.Body)
	}
	c.AwaitAgreement()
	invalidateAt(t, asked, "purge?url=shop.test/nothing", c.Parents...)
	dead.Kill()
	awaitState(t, asked, dead.Name, "failed")
}

func TestForgettingAnAwaitedMemberEndsTheWaitAndNotTheDoubt(t *testing.T) {
	t.Parallel()
	_, returned, witness := withoutTheWitness(t)
	asked, other := returned[0], returned[1]
	other.Stop()
	expectForget(t, asked, witness.Name, http.StatusOK)
	awaitCaughtUp(t, asked)
	other.Start()
	awaitCaughtUp(t, other)
	for _, n := range returned {
		if report := n.Invalidate("purge?url=shop.test/nothing"); report.Partial {
			t.Errorf("%s: %+v", n.Name, report)
		}
		n.Stop()
		n.Start()
		awaitCaughtUp(t, n)
		n.Expect("/purged", refetched, "v2")
		n.Expect(unchanged, confirmed, "v1")
		n.Expect(unchanged, hit, "v1")
	}
}

func TestForgetFreesTheStandby(t *testing.T) {
	t.Parallel()
	c := rig.StartCluster(t, 2, 0, rig.Options{Config: rig.Site(startShop(t).Addr)})
	asked, dead := c.Parents[0], c.Parents[1]
	standby := c.Add("parent", "TIERCACHE_CLUSTER_STANDBY=true")
	holds := func(slot string) func() bool {
		return func() bool {
			return slices.ContainsFunc(asked.Members(), func(m admin.Member) bool { return m.Name == standby.Name && m.Slot == slot })
		}
	}
	dead.Kill()
	rig.Eventually(t, "the standby takes the slot", holds(dead.Name))
	awaitState(t, asked, dead.Name, "failed")
	expectForget(t, asked, dead.Name, http.StatusOK)
	rig.Eventually(t, "the standby is free", holds(""))
}
