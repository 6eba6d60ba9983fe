package upgrade

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"tiercache/admin"
	"tiercache/node/e2e/rig"
)

func lists(n *rig.Node, name, state string) bool {
	return slices.ContainsFunc(n.Members(), func(m admin.Member) bool { return m.Name == name && m.State == state })
}

func TestAReleasedNodeVouchesOnlyIfItRanThroughout(t *testing.T) {
	t.Parallel()
	const target = "/plain/a"
	for name, restarts := range map[string]bool{"it ran throughout": false, "it was down too": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s, program := startSite(t), rig.ReleasedBinary(t)
			c := startCluster(t, s, []string{program, program, program}, nil)
			released, upgraded, witness := c.Parents[0], c.Parents[1], c.Parents[2]
			s.expect(upgraded, "TCP_MISS", target)
			s.expect(upgraded, "TCP_HIT", target)
			upgraded.Stop()
			want := "TCP_HIT"
			if restarts {
				released.Stop()
				s.change(target)
				witness.Invalidate("hardpurge?url=" + rig.Host + target)
				want = "TCP_REF_MISS"
			}
			witness.Kill()
			if restarts {
				released.Launch()
			}
			// After 5 s the released node takes this one's word, and then calls itself caught up.
			upgraded.Program = rig.Binary(t)
			upgraded.Start()
			released.AwaitReady()
			upgraded.Stop()
			upgraded.Start()
			s.expect(upgraded, want, target)
		})
	}
}

func TestForgetBesideAReleasedNode(t *testing.T) {
	t.Parallel()
	s := startSite(t)
	c := startCluster(t, s, []string{rig.Binary(t), rig.ReleasedBinary(t), rig.Binary(t)}, nil)
	current, released, dead := c.Parents[0], c.Parents[1], c.Parents[2]
	dead.Kill()
	rig.Eventually(t, "the failure is noticed", func() bool { return lists(current, dead.Name, "failed") && lists(released, dead.Name, "failed") })
	if r := current.Admin("/command/forget?node=" + dead.Name); r.Status != http.StatusAccepted {
		t.Fatalf("the released node cannot have confirmed: %d %s", r.Status, r.Body)
	}
	// A start takes in all that the released node knows, the failure included.
	current.Stop()
	current.Start()
	c.AwaitAgreement()
	if report := current.Invalidate("purge?url=" + rig.Host + "/a"); len(report.Nodes) != 2 || !lists(released, dead.Name, "failed") {
		t.Fatalf("only the released node should still expect it: %+v", report)
	}
}

func TestANewcomerWithAPastLeavesReleasedNodesTheirEntries(t *testing.T) {
	t.Parallel()
	const target = "/plain/a"
	s := startSite(t)
	c := startCluster(t, s, []string{rig.ReleasedBinary(t)}, nil)
	member := c.Parents[0]
	s.expect(member, "TCP_MISS", target)
	s.expect(member, "TCP_HIT", target)
	newcomer := rig.Start(t, rig.Options{Name: "newcomer", Config: s.config(), Program: rig.ReleasedBinary(t)})
	newcomer.Invalidate("hardpurge?url=" + rig.Host + "/*")
	newcomer.Stop()
	newcomer.Program, newcomer.Secret, newcomer.Join = rig.Binary(t), rig.Secret, []string{member.Gossip}
	newcomer.Start()
	member.AwaitLog("member joined")
	rig.Eventually(t, "they compare journals", func() bool {
		return strings.Contains(member.Admin("/metrics").Body, "\ntiercache_purge_contact_age_seconds")
	})
	s.expect(member, "TCP_HIT", target)
}

func TestTheReleaseReadsWhatThisVersionLeaves(t *testing.T) {
	t.Parallel()
	const kept, purged = "/plain/kept", "/plain/purged"
	s := startSite(t)
	c := startCluster(t, s, []string{rig.Binary(t), rig.Binary(t)}, nil)
	other, n := c.Parents[0], c.Parents[1]
	for _, target := range []string{kept, purged} {
		s.expect(n, "TCP_MISS", target)
		s.expect(n, "TCP_HIT", target)
	}
	n.Stop()
	s.change(purged)
	other.Invalidate("hardpurge?url=" + rig.Host + purged)
	n.Program = rig.ReleasedBinary(t)
	n.Start()
	s.expect(n, "TCP_HIT", kept)
	s.expect(n, "TCP_MISS", purged)
}
