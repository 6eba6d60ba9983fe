package history

import (
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"sync"
	"sync/atomic"

	"tiercache/node/e2e/rig"
)

// joinWithAPast has one more node run alone, join, serve and leave. The others must keep what they hold.
var joinWithAPast = fault{"joins of a node with a past", func(r *run, random *rand.Rand, n *rig.Node, last func()) {
	newcomer := r.cluster.Prepare(n.Role)
	r.checker.add(newcomer.Name)
	r.runAlone(newcomer, random)
	kept := address{shopHost, neverPurged, plain}
	for _, member := range r.nodes {
		r.stock(member, kept)
	}

	var left atomic.Bool
	var serving sync.WaitGroup
	defer serving.Wait()
	defer left.Store(true)
	choices := rand.New(rand.NewPCG(random.Uint64(), 0))
	newcomer.Launch()
	serving.Go(func() { r.client(newcomer, choices, left.Load) })
	newcomer.AwaitReady()
	r.publishToAll(random, newcomer, chooseTarget(random))
	last()

	for _, member := range r.nodes {
		result := r.mustRead(member, kept)
		if result != hit {
			detail := fmt.Sprintf("%s is a %s after %s joined", kept, result, newcomer.Name)
			r.checker.record(violation{offence: lostEntry, node: member.Name, detail: detail})
		}
	}
	newcomer.Stop()
	r.checker.setDown(newcomer.Name, true)
}}

// runAlone leaves a node with entries, and with purges that are none of the cluster's: one pruned, and one still in its journal.
func (r *run) runAlone(n *rig.Node, random *rand.Rand) {
	member := n.Options
	n.Secret, n.Join = "", nil
	n.WriteConfig(usual.config(r.origins, "purge_retention: 200ms"))
	n.Start()
	n.Invalidate("purge?url=" + shopHost + "/retired")
	for range 16 {
		r.mustRead(n, chooseAddress(random, random.IntN(busyObjects)))
	}
	rig.Eventually(r.t, n.Name+" prunes its journal", func() bool {
		files, _ := filepath.Glob(filepath.Join(n.DataDir(), "journal", "purge-*"))
		return len(files) == 0
	})
	n.Invalidate("hardpurge?tag=" + tagOf(neverPurged))
	n.Stop()
	n.Options = member
	n.WriteConfig(usual.config(r.origins))
}
