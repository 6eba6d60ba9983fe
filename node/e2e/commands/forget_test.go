package commands

import (
	"slices"
	"testing"

	"tiercache/admin"
	"tiercache/node/e2e/rig"
)

func TestStatusSuggestsForgetAndForgetEndsTheProblem(t *testing.T) {
	t.Parallel()
	c := rig.StartCluster(t, 3, 0, rig.Options{Config: rig.Site(rig.StartOrigin(t, echo).Addr)})
	n, failed, awaited := c.Parents[0], c.Parents[1], c.Parents[2]
	through(t, n, "forget").expect(2, `forget needs the name`)
	through(t, n, "forget", failed.Name).expect(1, `"parent-2" is alive`)
	through(t, n, "forget", "--json", "nobody").expect(1, `"status": "Fail"`)

	failed.Kill()
	rig.Eventually(t, "the failure is noticed", func() bool {
		return slices.ContainsFunc(n.Members(), func(m admin.Member) bool { return m.Name == failed.Name && m.State == "failed" })
	})
	through(t, n, "status").expect(3, `^If parent-2 will not come back: tiercache forget parent-2$`)
	through(t, n, "forget", failed.Name).expect(0, `^parent-3 +parent +yes$`, `^parent-2 is forgotten$`)
	through(t, n, "status").expect(0, `^2 nodes, no problems$`)

	n.Stop()
	awaited.Kill()
	n.Start()
	through(t, n, "status").expect(3, `^  parent-1 +revalidates .* until it hears from parent-3$`, `tiercache forget parent-3$`)
	through(t, n, "forget", awaited.Name).expect(0)
	through(t, n, "status").expect(0, `^1 node, no problems$`)
}
