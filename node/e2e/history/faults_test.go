package history

import (
	"math/rand/v2"
	"slices"
	"time"

	"tiercache/node/e2e/rig"
)

// fault does something to a node, calls last while that holds, and undoes it. Cuts are healed by the caller.
type fault struct {
	name  string
	apply func(r *run, random *rand.Rand, n *rig.Node, last func())
}

var everyFault = slices.Concat(outages, rollOuts(changedSettings...), []fault{flipNames, restartTogether, slowLinks, joinWithAPast})

// outages each take one node, or some links, away.
var outages = []fault{
	{"pauses", func(_ *run, _ *rand.Rand, n *rig.Node, last func()) {
		n.Pause()
		last()
		n.Resume()
	}},
	{"kills", func(r *run, _ *rand.Rand, n *rig.Node, last func()) {
		n.Kill()
		r.restart(last, n)
	}},
	{"clean restarts", func(r *run, _ *rand.Rand, n *rig.Node, last func()) {
		n.Stop()
		r.restart(last, n)
	}},
	{"kills with a restart beyond a cut", func(r *run, _ *rand.Rand, n *rig.Node, last func()) {
		n.Kill()
		r.restart(func() {
			last()
			r.network.Isolate(n, rig.AllTraffic)
		}, n)
		last()
	}},
	{"isolations", func(r *run, _ *rand.Rand, n *rig.Node, last func()) {
		r.network.Isolate(n, rig.AllTraffic)
		last()
	}},
	{"one-way cuts", func(r *run, random *rand.Rand, n *rig.Node, last func()) {
		outward := random.IntN(2) == 0
		for _, other := range r.nodes {
			if outward {
				r.network.Cut(n, other, rig.AllTraffic)
			} else {
				r.network.Cut(other, n, rig.AllTraffic)
			}
		}
		last()
	}},
	{"parents that fill but hear of no purge", func(r *run, random *rand.Rand, _ *rig.Node, last func()) {
		r.network.Isolate(pick(random, r.parents...), rig.ControlTraffic)
		last()
	}},
	{"scattered cuts", func(r *run, random *rand.Rand, _ *rig.Node, last func()) {
		for range 8 {
			r.network.Cut(pick(random, r.nodes...), pick(random, r.nodes...), 1+rig.Traffic(random.IntN(int(rig.AllTraffic))))
		}
		last()
	}},
}

// restartTogether takes up to the whole cluster down. Some of the nodes may come back able to reach only each other.
var restartTogether = fault{"restarts of several nodes at once", func(r *run, random *rand.Rand, _ *rig.Node, last func()) {
	down := pickSome(random, 2+random.IntN(len(r.nodes)-1), r.nodes)
	for _, n := range down {
		pick(random, n.Kill, n.Stop)()
	}
	r.restart(func() {
		last()
		if random.IntN(2) == 0 {
			eachLink(down, without(r.nodes, down...), func(one, other *rig.Node) {
				r.network.Cut(one, other, rig.AllTraffic)
				r.network.Cut(other, one, rig.AllTraffic)
			})
		}
	}, down...)
	last()
}}

const longRoundTrip = 80 * time.Millisecond

var slowLinks = fault{"80 ms links", func(r *run, _ *rand.Rand, _ *rig.Node, last func()) {
	r.delay(r.nodes, r.nodes, longRoundTrip)
	last()
	r.delay(r.nodes, r.nodes, 0)
}}

func (r *run) delay(some, others []*rig.Node, roundTrip time.Duration) {
	eachLink(some, others, func(one, other *rig.Node) { r.network.Delay(one, other, roundTrip) })
}

func eachLink(some, others []*rig.Node, visit func(one, other *rig.Node)) {
	for _, one := range some {
		for _, other := range without(others, one) {
			visit(one, other)
		}
	}
}

// restart launches nodes that have just ended.
func (r *run) restart(whileDown func(), nodes ...*rig.Node) {
	for _, n := range nodes {
		r.checker.setDown(n.Name, true)
	}
	whileDown()
	for _, n := range nodes {
		r.checker.setDown(n.Name, false)
	}
	for _, n := range nodes {
		n.Launch() // clients do not wait for it to be ready
	}
}

// disturb goes through the faults in shuffled rounds, until the run has done enough.
func (r *run) disturb(random *rand.Rand) {
	for round := 0; ; round++ {
		for _, i := range random.Perm(len(r.faults)) {
			if round >= r.rounds && r.enough() || r.foundWhatItSeeks() {
				return
			}
			r.inflict(r.faults[i], random)
		}
	}
}

func (r *run) inflict(f fault, random *rand.Rand) {
	// Most faults end before gossip notices them, and some after.
	length := r.faultLength/2 + time.Duration(random.Int64N(int64(r.faultLength)))
	if r.someOutlastGossip && random.IntN(8) == 0 {
		length = 8 * time.Second
	}
	r.t.Log(time.Now().Format(clockFormat), f.name)
	f.apply(r, random, pick(random, r.nodes...), func() { time.Sleep(length) })
	r.heal()
	r.tally(f.name)
	time.Sleep(r.faultLength / 3)
}

func (r *run) heal() {
	r.network.Heal()
	for _, n := range r.nodes {
		n.AwaitReady()
	}
}
