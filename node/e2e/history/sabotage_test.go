package history

import (
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

var sabotages = map[string]rig.Sabotage{
	"fence":                 {File: "tier/purge/fences.go", Old: "if after >= upTo {", New: "if true {"},
	"child-to-parent check": {File: "tier/serve.go", Old: "q.Sync = t.cache.CatchUp(&peer)", New: "_ = peer"},
}

func TestHistoryFindsAMissingSafeguard(t *testing.T) {
	for name, s := range sabotages {
		t.Run(name, func(t *testing.T) {
			r := play(t, plan{
				program: s.Build(t), seed: seeds(t, 1)[0], faults: outages, faultLength: 1500 * time.Millisecond, someOutlastGossip: true,
				minReads: 100_000, minPurges: 5000, seeks: func(violation) bool { return true },
			})
			violations := r.checker.found()
			if len(violations) == 0 || violations[0].offence != oldContent {
				t.Fatalf("no old content was seen without the %s: %q", name, violations)
			}
			t.Log("the first:", violations[0])
		})
	}
}
