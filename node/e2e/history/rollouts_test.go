package history

import (
	"math/rand/v2"
	"net/http"
	"slices"
	"time"

	"tiercache/node/e2e/rig"
)

// rollOuts has a fault for each of some settings, and two that draw from them.
func rollOuts(changes ...*settings) []fault {
	faults := []fault{
		{"roll-outs by restarts", func(r *run, random *rand.Rand, n *rig.Node, last func()) {
			r.rollOut(random, pick(random, changes...), []*rig.Node{n}, r.restartWith, last)
		}},
		{"roll-outs with an outage", func(r *run, random *rand.Rand, n *rig.Node, last func()) {
			r.rollOut(random, pick(random, changes...), r.someNodes(random), r.reload, func() {
				pick(random, outages...).apply(r, random, n, last)
				r.heal()
			})
		}},
	}
	for _, s := range changes {
		faults = append(faults, rollOutOf(s))
	}
	return faults
}

// flipNames has many fills arrive during a reload, with purges that only the next settings resolve.
var flipNames = fault{"reloads back and forth", func(r *run, _ *rand.Rand, _ *rig.Node, _ func()) {
	const pause = 100 * time.Millisecond
	for range r.faultLength / (2 * pause) {
		for _, s := range []*settings{swappedName, usual} {
			for _, n := range r.parents {
				r.reload(n, s)
			}
			time.Sleep(pause)
		}
	}
}}

func rollOutOf(s *settings) fault {
	return fault{"roll-outs of " + s.name, func(r *run, random *rand.Rand, _ *rig.Node, last func()) {
		if !rig.Long() {
			last = func() {} // the steps themselves leave the nodes different for a while
		}
		r.rollOut(random, s, r.someNodes(random), r.reload, last)
	}}
}

func (r *run) someNodes(random *rand.Rand) []*rig.Node {
	return pickSome(random, 1+random.IntN(len(r.nodes)), r.nodes)
}

// rollOut gives some nodes other settings, and takes them back. Around each step it
// purges and reads an address that they touch, which the publishers would seldom happen to do.
func (r *run) rollOut(random *rand.Rand, s *settings, changed []*rig.Node, give func(*rig.Node, *settings), last func()) {
	first, second := s.touches, s.touches
	first.object, second.object = purgedThroughChanged, purgedThroughAny
	// What usually has the key that they are about to get is read first, so that an entry may be waiting there.
	var watched []address
	for _, a := range []address{first, second} {
		namesakes := addressesWhere(func(b address) bool { return usual.resolve(b) == s.resolve(a) })
		watched = slices.Compact(append(watched, namesakes[0], a))
	}
	readEverywhere := func() {
		for _, n := range r.nodes {
			for _, a := range watched {
				r.mustRead(n, a)
			}
		}
	}
	changeTo := func(next *settings) {
		for _, n := range changed {
			give(n, next)
		}
		readEverywhere()
		r.publish(random, pick(random, changed...), pick(random, "hardpurge", "purge", "expire"), urlTarget(first))
		r.publish(random, pick(random, r.nodes...), pick(random, "hardpurge", "purge", "expire"), urlTarget(second))
		readEverywhere()
	}
	readEverywhere()
	changeTo(s)
	last()
	changeTo(usual)
}

func (r *run) reload(n *rig.Node, s *settings) {
	done := r.checker.reconfiguring(n.Name, s)
	reply := n.Reload(s.config(r.origins))
	if reply.Status != http.StatusOK {
		r.t.Fatalf("%s refuses %s: %d %s", n.Name, s.name, reply.Status, reply.Body)
	}
	done()
}

func (r *run) restartWith(n *rig.Node, s *settings) {
	n.Stop()
	r.restart(func() {
		n.WriteConfig(s.config(r.origins))
		r.checker.reconfiguring(n.Name, s)()
	}, n)
	n.AwaitReady()
}
