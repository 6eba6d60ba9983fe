package history

import (
	"slices"
	"strings"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

// Each run has one kind of fault alone, so that what it finds is that fault's doing.
func TestHistoryFindsTheFaultsOfTheFirstRelease(t *testing.T) {
	if !rig.Long() {
		t.Skip("it runs a cluster for each fault; set TIERCACHE_LONG=1")
	}
	for _, c := range []struct {
		name    string
		fault   fault
		rounds  int
		offence offence
		at      string // the role; a child may only be passing on what a parent gave it
	}{
		{"a purge under a swapped name misses", rollOutOf(swappedName), 20, oldContent, "parent"},
		{"a rollback revives what was purged", rollOutOf(foldedCase), 20, revivedContent, "parent"},
		{"nodes that are far behind vouch for each other", longBacklog, 2, oldContent, "parent"},
		{"a join empties the other caches", joinWithAPast, 3, lostEntry, ""},
		{"a parent serves its default vhost for one that it lacks", rollOutOf(removedVhost), 20, wrongSite, "child"},
		{"a parent goes by its own key", rollOutOf(droppedQuery), 20, wrongKey, "child"},
	} {
		t.Run(c.name, func(t *testing.T) {
			sought := func(v violation) bool { return v.offence == c.offence && strings.HasPrefix(v.node, c.at) }
			violations := play(t, plan{
				program: rig.ReleasedBinary(t), seed: seeds(t, 1)[0], faults: []fault{c.fault}, rounds: c.rounds,
				faultLength: 500 * time.Millisecond, backlog: fullBacklog, seeks: sought,
			}).checker.found()
			first := slices.IndexFunc(violations, sought)
			if first < 0 {
				t.Fatalf("%q is not among %d violations", c.offence, len(violations))
			}
			t.Log("the first:", violations[first])
		})
	}
}
