package rig

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// Sabotage takes a safeguard out by replacing some source text, to show that a scenario notices.
type Sabotage struct{ File, Old, New string }

// Build returns the path of the program without the safeguard, for Options.Program. A short
// run skips the test, but only after checking that the text is there, so it cannot go out of date.
func (s Sabotage) Build(t testing.TB) string {
	t.Helper()
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	module, err := run(exec.Command("go", "list", "-m", "-f", "{{.Dir}}"))
	check(err)
	original := filepath.Join(module, s.File)
	source, err := os.ReadFile(original)
	check(err)
	if count := strings.Count(string(source), s.Old); count != 1 {
		t.Fatalf("%s has %q %d times", s.File, s.Old, count)
	}
	if !Long() {
		t.Skip("it builds the program again; set TIERCACHE_LONG=1")
	}
	dir := t.TempDir()
	patched, overlay, program := filepath.Join(dir, "patched.go"), filepath.Join(dir, "overlay.json"), filepath.Join(dir, "tiercache")
	check(os.WriteFile(patched, []byte(strings.Replace(string(source), s.Old, s.New, 1)), 0o600))
	text, err := json.Marshal(struct{ Replace map[string]string }{map[string]string{original: patched}})
	check(err)
	check(os.WriteFile(overlay, text, 0o600))
	_, err = run(exec.Command("go", "build", "-overlay", overlay, "-o", program, "tiercache/cmd/tiercache"))
	check(err)
	return program
}
