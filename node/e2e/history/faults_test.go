package history

import (
	"math/rand/v2"
	"time"

	"tiercache/node/e2e/rig"
)

// fault does something to a node, calls last while that holds, and undoes it. Cuts are healed by the caller.
type fault struct {
	name  string
	apply func(r *run, random *rand.Rand, n *rig.Node, last func())
}

var faults = []fault{
	{"pauses", func(_ *run, _ *rand.Rand, n *rig.Node, last func()) {
		n.Pause()
		last()
		n.Resume()
	}},
	{"kills", func(r *run, _ *rand.Rand, n *rig.Node, last func()) {
		n.Kill()
		r.restart(n, last)
	}},
	{"clean restarts", func(r *run, _ *rand.Rand, n *rig.Node, last func()) {
		n.Stop()
		r.restart(n, last)
	}},
	{"kills with a restart beyond a cut", func(r *run, _ *rand.Rand, n *rig.Node, last func()) {
		n.Kill()
		r.restart(n, func() {
			last()
			r.network.Isolate(n, rig.AllTraffic)
		})
		last()
	}},
	{"isolations", func(r *run, _ *rand.Rand, n *rig.Node, last func()) {
		r.network.Isolate(n, rig.AllTraffic)
		last()
	}},
	{"one-way cuts", func(r *run, random *rand.Rand, n *rig.Node, last func()) {
		outward := random.IntN(2) == 0
		for _, other := range r.cluster.Nodes() {
			if outward {
				r.network.Cut(n, other, rig.AllTraffic)
			} else {
				r.network.Cut(other, n, rig.AllTraffic)
			}
		}
		last()
	}},
	{"parents that fill but hear of no purge", func(r *run, random *rand.Rand, _ *rig.Node, last func()) {
		r.network.Isolate(pick(random, r.cluster.Parents...), rig.ControlTraffic)
		last()
	}},
	{"scattered cuts", func(r *run, random *rand.Rand, _ *rig.Node, last func()) {
		nodes := r.cluster.Nodes()
		for range 8 {
			r.network.Cut(pick(random, nodes...), pick(random, nodes...), 1+rig.Traffic(random.IntN(int(rig.AllTraffic))))
		}
		last()
	}},
}

func (r *run) restart(n *rig.Node, whileDown func()) {
	r.checker.setDown(n.Name, true)
	whileDown()
	r.checker.setDown(n.Name, false)
	n.Launch() // clients do not wait for it to be ready
}

// disturb goes through the faults in shuffled rounds, until the run has done enough.
func (r *run) disturb(random *rand.Rand) {
	for round := 0; ; round++ {
		for _, i := range random.Perm(len(faults)) {
			if round > 0 && r.enough() || r.size.untilViolation && len(r.checker.found()) > 0 {
				return
			}
			// Most faults end before gossip notices them, and some after.
			length := r.size.fault/2 + time.Duration(random.Int64N(int64(r.size.fault)))
			if rig.Long() && random.IntN(8) == 0 {
				length = 8 * time.Second
			}
			n := pick(random, r.cluster.Nodes()...)
			faults[i].apply(r, random, n, func() { time.Sleep(length) })
			r.network.Heal()
			r.tally(faults[i].name)
			n.AwaitReady()
			time.Sleep(r.size.fault / 3)
		}
	}
}
