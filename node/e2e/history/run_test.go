package history

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

const hit = "TCP_HIT"

// plan says what a run does, and when it has done enough.
type plan struct {
	program string // "" for the usual one
	seed    uint64 // fixes each actor's choices; how they interleave is up to the machine

	faults            []fault
	finale            *fault        // follows the last round
	faultLength       time.Duration // about how long one lasts
	someOutlastGossip bool
	backlog           int // purges that longBacklog issues

	rounds              int // of all the faults, at least
	minReads, minPurges int64
	seeks               func(violation) bool // if set, the run ends with the fault that shows one
}

// run is one history.
type run struct {
	plan
	t              *testing.T
	origins        *origins
	cluster        *rig.Cluster
	nodes, parents []*rig.Node // without newcomers
	network        *rig.Network
	checker        *checker

	reads, purges atomic.Int64
	stopped       atomic.Bool
	deadline      time.Time

	mu     sync.Mutex
	counts map[string]int
}

// seeds returns TIERCACHE_SEED, or else the first few.
func seeds(t *testing.T, count int) (all []uint64) {
	if text := os.Getenv("TIERCACHE_SEED"); text != "" {
		seed, err := strconv.ParseUint(text, 10, 64)
		if err != nil {
			t.Fatalf("TIERCACHE_SEED: %v", err)
		}
		return []uint64{seed}
	}
	for seed := range uint64(count) {
		all = append(all, seed+1)
	}
	return all
}

func play(t *testing.T, p plan) *run {
	actors := uint64(0)
	random := func() *rand.Rand { actors++; return rand.New(rand.NewPCG(p.seed, actors)) }

	r := &run{plan: p, t: t, origins: startOrigins(t), checker: newChecker(), counts: map[string]int{}}
	r.deadline = time.Now().Add(4*time.Minute + time.Duration(p.minPurges)*time.Second/4)
	r.cluster, r.network = rig.StartRelayedCluster(t, 3, 2, rig.Options{Config: usual.config(r.origins), Program: p.program})
	r.nodes, r.parents = r.cluster.Nodes(), slices.Clone(r.cluster.Parents)
	for _, n := range r.nodes {
		r.checker.add(n.Name)
	}

	var working sync.WaitGroup
	began := time.Now()
	defer func() {
		r.stopped.Store(true)
		r.network.Heal()
		working.Wait()
		t.Logf("seed %d: %d reads, %d purges and %d violations in %s\n%s", p.seed, r.reads.Load(), r.purges.Load(),
			len(r.checker.found()), time.Since(began).Round(time.Second), r.summary())
	}()
	for _, n := range slices.Concat(r.nodes, r.cluster.Children, r.cluster.Children) {
		choices := random()
		working.Go(func() { r.client(n, choices, r.done) })
	}
	for range 8 {
		choices := random()
		working.Go(func() { r.publisher(choices) })
	}
	r.disturb(random())
	if p.finale != nil {
		r.inflict(*p.finale, random())
	}
	return r
}

func (r *run) done() bool { return r.stopped.Load() }

func (r *run) enough() bool {
	enough := r.reads.Load() >= r.minReads && r.purges.Load() >= r.minPurges
	if !enough && time.Now().After(r.deadline) {
		r.t.Fatalf("only %d reads and %d purges were answered in time", r.reads.Load(), r.purges.Load())
	}
	return enough
}

func (r *run) foundWhatItSeeks() bool {
	return r.seeks != nil && slices.ContainsFunc(r.checker.found(), r.seeks)
}

func (r *run) tally(events ...string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, event := range events {
		r.counts[event]++
	}
}

func (r *run) summary() string {
	var parts []string
	for _, event := range slices.Sorted(maps.Keys(r.counts)) {
		parts = append(parts, fmt.Sprintf("%s: %d", event, r.counts[event]))
	}
	return strings.Join(parts, ", ")
}
