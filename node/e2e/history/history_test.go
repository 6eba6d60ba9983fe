package history

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

const fullBacklog = 180_000

func TestNoReadBreaksThePurgePromise(t *testing.T) {
	p := plan{faults: everyFault, finale: &longBacklog, rounds: 1, faultLength: 900 * time.Millisecond, backlog: 5000, minReads: 2000, minPurges: 150}
	count := 1
	if rig.Long() {
		p.faultLength, p.someOutlastGossip, p.backlog = 1200*time.Millisecond, true, fullBacklog
		p.minReads, p.minPurges, count = 20_000, 1000, 5
	} else if rig.Race() {
		// The detector looks at the same code under any change of settings, and makes each cost many times as much.
		// A page of a backlog then outlasts purge_timeout. CI runs the whole test without it too.
		p.faults, p.finale = slices.Concat(outages, rollOuts(swappedName), []fault{restartTogether, joinWithAPast}), nil
	}
	for _, p.seed = range seeds(t, count) {
		t.Run(fmt.Sprint("seed ", p.seed), func(t *testing.T) {
			r := play(t, p)
			violations := r.checker.found()
			for _, violation := range violations[:min(len(violations), 20)] {
				t.Error(violation)
			}
			// A cache that kept nothing, or a cluster that was never disturbed, would pass for nothing.
			for _, event := range []string{hit, "TCP_REF_MISS", "TCP_MISS", "OK", "PARTIAL"} {
				if r.counts[event] == 0 {
					t.Errorf("the history has no %s", event)
				}
			}
			r.expectEveryPurgeEverywhere()
		})
	}
}

// Once all is healed, a purge reaches the nodes that did not acknowledge it too.
func (r *run) expectEveryPurgeEverywhere() {
	r.origins.prompt.Store(true)
	for _, n := range r.nodes {
		for a, purged := range r.checker.purged {
			rig.Eventually(r.t, fmt.Sprintf("%s has version %d of %s", n.Name, purged, a), func() bool {
				got, version, whole := identify(a.object, get(n, a, 0).Body)
				return whole && got == usual.resolve(a) && version >= purged
			})
		}
	}
}
