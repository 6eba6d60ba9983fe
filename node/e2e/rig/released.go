package rig

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
)

// releasedCommit is the last release: the one whose files and peers this code must understand.
const releasedCommit = "571218a1035396a8e6cbf4fa4c3df5078a044f9c"

// ReleasedBinary returns the path of the last release, built once from git history, for Options.Program.
// Without that history the test skips, or in CI fails.
func ReleasedBinary(t testing.TB) string {
	t.Helper()
	Need(t, "git")
	Need(t, "tar")
	if _, err := run(exec.Command("git", "cat-file", "-e", releasedCommit+"^{commit}")); err != nil {
		skipUnlessCI(t, fmt.Sprintf("needs a git checkout that has commit %.7s: %v", releasedCommit, err))
	}
	path, err := buildReleased()
	if err != nil {
		t.Fatal(err)
	}
	return path
}

var buildReleased = sync.OnceValues(func() (string, error) {
	dir, err := makeBuildDir()
	if err != nil {
		return "", err
	}
	source, path := filepath.Join(dir, "released"), filepath.Join(dir, "tiercache-released")
	if err := extractCommit(releasedCommit, source); err != nil {
		return "", err
	}
	// With -trimpath the build cache serves every run, though the directory is new each time.
	compile := exec.Command("go", "build", "-trimpath", "-buildvcs=false", "-o", path, "./cmd/tiercache")
	compile.Dir, compile.Env = source, append(os.Environ(), "CGO_ENABLED=0", "GOWORK=off")
	_, err = run(compile)
	return path, err
})

func extractCommit(commit, dir string) error {
	// Below the top, git archive takes only the current directory.
	top, err := run(exec.Command("git", "rev-parse", "--show-toplevel"))
	if err != nil {
		return err
	}
	archive := dir + ".tar"
	if _, err := run(exec.Command("git", "-C", top, "archive", "-o", archive, commit)); err != nil {
		return err
	}
	if err := os.Mkdir(dir, 0o700); err != nil {
		return err
	}
	_, err = run(exec.Command("tar", "-xf", archive, "-C", dir))
	return err
}

// run returns a command's output. Its error holds what the command complained of.
func run(command *exec.Cmd) (string, error) {
	var complaint strings.Builder
	command.Stderr = &complaint
	out, err := command.Output()
	if err != nil {
		return "", fmt.Errorf("%s: %w\n%s", command, err, complaint.String())
	}
	return strings.TrimSpace(string(out)), nil
}
