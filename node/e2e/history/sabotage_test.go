package history

import (
	"strings"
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
			r := play(t, s.Build(t), size{reads: 100_000, purges: 5000, fault: 1500 * time.Millisecond, untilViolation: true})
			violations := r.checker.found()
			if len(violations) == 0 || !strings.Contains(violations[0], "promised") {
				t.Fatalf("no old content was seen without the %s: %q", name, violations)
			}
			t.Log("the first:", violations[0])
		})
	}
}
