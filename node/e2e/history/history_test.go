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

func TestMain(m *testing.M) { rig.Main(m) }

// size says when a run has done enough. It always has one of each fault.
type size struct {
	reads, purges  int64
	fault          time.Duration // about how long one lasts
	untilViolation bool
}

// run is one history.
type run struct {
	t       *testing.T
	size    size
	site    site
	cluster *rig.Cluster
	network *rig.Network
	checker *checker

	reads, purges atomic.Int64
	stopped       atomic.Bool
	deadline      time.Time

	mu     sync.Mutex
	counts map[string]int
}

func (r *run) done() bool { return r.stopped.Load() }

func (r *run) enough() bool {
	if time.Now().After(r.deadline) {
		r.t.Fatalf("only %d reads and %d purges were answered in time", r.reads.Load(), r.purges.Load())
	}
	return r.reads.Load() >= r.size.reads && r.purges.Load() >= r.size.purges
}

func (r *run) tally(events ...string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, event := range events {
		r.counts[event]++
	}
}

// The origin is always up, and no pause outlasts its timeouts, so the promise's one exception never applies.
func settings(origin string) string {
	return rig.Site(origin, "origin: {connect_timeout: 120, receive_timeout: 120}", "ttl: {refresh_expired: off}") +
		"cluster: {purge_timeout: 300ms}\nshutdown_timeout: 1s\n"
}

// play runs a history with a program, or with the usual one for "". The seed fixes each
// actor's choices; how they interleave is up to the machine.
func play(t *testing.T, program string, s size) *run {
	seed := uint64(1)
	if text := os.Getenv("TIERCACHE_SEED"); text != "" {
		var err error
		if seed, err = strconv.ParseUint(text, 10, 64); err != nil {
			t.Fatalf("TIERCACHE_SEED: %v", err)
		}
	}
	actors := uint64(0)
	random := func() *rand.Rand { actors++; return rand.New(rand.NewPCG(seed, actors)) }

	r := &run{t: t, size: s, counts: map[string]int{}, deadline: time.Now().Add(2*time.Minute + time.Duration(s.purges)*time.Second/4)}
	origin := rig.StartOrigin(t, r.site.ServeHTTP)
	r.cluster, r.network = rig.StartRelayedCluster(t, 3, 2, rig.Options{Config: settings(origin.Addr), Program: program})
	var names []string
	for _, n := range r.cluster.Nodes() {
		names = append(names, n.Name)
	}
	r.checker = newChecker(names...)

	var working sync.WaitGroup
	began := time.Now()
	defer func() {
		r.stopped.Store(true)
		r.network.Heal()
		working.Wait()
		t.Logf("seed %d: %d reads, %d purges and %d violations in %s\n%s", seed, r.reads.Load(), r.purges.Load(),
			len(r.checker.found()), time.Since(began).Round(time.Second), r.summary())
	}()
	for _, n := range slices.Concat(r.cluster.Nodes(), r.cluster.Children, r.cluster.Children) {
		choices := random()
		working.Go(func() { r.client(n, choices) })
	}
	for range 8 {
		choices := random()
		working.Go(func() { r.publisher(choices) })
	}
	r.disturb(random())
	return r
}

func (r *run) summary() string {
	var parts []string
	for _, event := range slices.Sorted(maps.Keys(r.counts)) {
		parts = append(parts, fmt.Sprintf("%s: %d", event, r.counts[event]))
	}
	return strings.Join(parts, ", ")
}

func TestNoReadBreaksThePurgePromise(t *testing.T) {
	s := size{reads: 2000, purges: 150, fault: 900 * time.Millisecond}
	if rig.Long() {
		s = size{reads: 100_000, purges: 5000, fault: 1500 * time.Millisecond}
	}
	r := play(t, "", s)
	violations := r.checker.found()
	for _, violation := range violations[:min(len(violations), 20)] {
		t.Error(violation)
	}
	// A cache that kept nothing, or a cluster that was never disturbed, would pass for nothing.
	for _, event := range []string{"TCP_HIT", "TCP_REF_MISS", "TCP_MISS", "OK", "PARTIAL"} {
		if r.counts[event] == 0 {
			t.Errorf("the history has no %s", event)
		}
	}
	// Once all is healed, a purge reaches the nodes that did not acknowledge it too.
	for _, n := range r.cluster.Nodes() {
		for object, purged := range r.checker.purged {
			rig.Eventually(t, fmt.Sprintf("%s has version %d of %s", n.Name, purged, pathOf(object)), func() bool {
				version, whole := versionOf(object, n.Try("GET", pathOf(object), "", "Accept-Language: 0").Body)
				return whole && version >= purged
			})
		}
	}
}
