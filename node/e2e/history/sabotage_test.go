package history

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

// sabotage takes a safeguard out by replacing some source text.
type sabotage struct{ name, file, old, new string }

var sabotages = []sabotage{
	{"fence", "tier/purge/fences.go", "if after >= upTo {", "if true {"},
	{"child-to-parent check", "tier/serve.go", "q.Sync = t.cache.CatchUp(&peer)", "_ = peer"},
}

func TestHistoryFindsAMissingSafeguard(t *testing.T) {
	for _, s := range sabotages {
		t.Run(s.name, func(t *testing.T) {
			overlay := s.overlay(t) // in a short run too, so that it cannot go out of date
			if !rig.Long() {
				t.Skip("it builds the program again; set TIERCACHE_LONG=1")
			}
			program := filepath.Join(t.TempDir(), "tiercache")
			if out, err := exec.Command("go", "build", "-overlay", overlay, "-o", program, "tiercache/cmd/tiercache").CombinedOutput(); err != nil {
				t.Fatalf("go build: %v\n%s", err, out)
			}
			r := play(t, program, size{reads: 100_000, purges: 5000, fault: 1500 * time.Millisecond, untilViolation: true})
			violations := r.checker.found()
			if len(violations) == 0 || !strings.Contains(violations[0], "promised") {
				t.Fatalf("no old content was seen without the %s: %q", s.name, violations)
			}
			t.Log("the first:", violations[0])
		})
	}
}

// overlay writes a patched copy of the file, and returns the path of a go build overlay that uses it.
func (s sabotage) overlay(t *testing.T) string {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	original, err := filepath.Abs(filepath.Join("..", "..", "..", s.file))
	check(err)
	source, err := os.ReadFile(original)
	check(err)
	if count := strings.Count(string(source), s.old); count != 1 {
		t.Fatalf("%s has %q %d times", s.file, s.old, count)
	}
	patched, overlay := filepath.Join(t.TempDir(), "patched.go"), filepath.Join(t.TempDir(), "overlay.json")
	check(os.WriteFile(patched, []byte(strings.Replace(string(source), s.old, s.new, 1)), 0o600))
	text, err := json.Marshal(struct{ Replace map[string]string }{map[string]string{original: patched}})
	check(err)
	check(os.WriteFile(overlay, text, 0o600))
	return overlay
}
