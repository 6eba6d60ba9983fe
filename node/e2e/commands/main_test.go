package commands

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"unicode"
	"unicode/utf8"

	"tiercache/node/e2e/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

// command is tiercache, with none of the caller's environment. It is killed if it outlasts the test or its timeout.
func command(t *testing.T, args ...string) *exec.Cmd {
	t.Helper()
	binary := rig.Binary(t)
	ctx, cancel := context.WithTimeout(t.Context(), 2*rig.Timeout)
	t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, binary, args...)
	cmd.Dir, cmd.Env = t.TempDir(), []string{"GORACE=atexit_sleep_ms=0"}
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return cmd
}

// ended is a command that has run.
type ended struct {
	t              *testing.T
	stdout, stderr string
	status         int
}

// start gives a function that waits for the command's end.
func start(t *testing.T, cmd *exec.Cmd) (wait func() ended) {
	t.Helper()
	var stdout, stderr bytes.Buffer
	if cmd.Stdout == nil {
		cmd.Stdout = &stdout
	}
	if cmd.Stderr == nil {
		cmd.Stderr = &stderr
	}
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	return func() ended {
		t.Helper()
		_ = cmd.Wait() // the status tells
		e := ended{t, stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
		all := e.stdout + e.stderr
		if !utf8.ValidString(all) || strings.ContainsFunc(all, func(c rune) bool { return !unicode.IsPrint(c) && c != '\n' && c != '\t' }) {
			t.Errorf("%v printed what a terminal would act on: %q", cmd.Args[1:], all)
		}
		return e
	}
}

func run(t *testing.T, args ...string) ended {
	t.Helper()
	return start(t, command(t, args...))()
}

// through runs a client command against a node.
func through(t *testing.T, n *rig.Node, args ...string) ended {
	t.Helper()
	return run(t, append(args, "--admin", n.AdminAddr)...)
}

// feed is through with standard input.
func feed(t *testing.T, n *rig.Node, input string, args ...string) ended {
	t.Helper()
	cmd := command(t, append(args, "--admin", n.AdminAddr)...)
	cmd.Stdin = strings.NewReader(input)
	return start(t, cmd)()
}

// expect checks the exit status, and that each regular expression matches in some line of the output.
func (e ended) expect(status int, patterns ...string) ended {
	e.t.Helper()
	if e.status != status {
		e.t.Fatalf("exit status %d, expected %d:\n%s%s", e.status, status, e.stdout, e.stderr)
	}
	for _, pattern := range patterns {
		if !regexp.MustCompile("(?m)" + pattern).MatchString(e.stdout + e.stderr) {
			e.t.Fatalf("%s is not in:\n%s%s", pattern, e.stdout, e.stderr)
		}
	}
	return e
}

func decode[T any](e ended) (value T) {
	e.t.Helper()
	if err := json.Unmarshal([]byte(e.stdout), &value); err != nil {
		e.t.Fatalf("%v in:\n%s", err, e.stdout)
	}
	return value
}

func writeFile(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// echo answers with the target, tagged by its first letter, and can be revalidated.
func echo(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("ETag", `"1"`)
	w.Header().Set("Surrogate-Key", fmt.Sprintf("tag-%.1s", r.URL.Path[1:]))
	if r.Header.Get("If-None-Match") != "" {
		w.WriteHeader(http.StatusNotModified)
		return
	}
	fmt.Fprint(w, r.RequestURI)
}

func startNode(t *testing.T, handler http.HandlerFunc, settings ...string) (*rig.Node, *rig.Origin) {
	t.Helper()
	origin := rig.StartOrigin(t, handler)
	return rig.Start(t, rig.Options{Config: rig.Site(origin.Addr, settings...), Inside: true}), origin
}

// load stores targets that echo answers.
func load(n *rig.Node, targets ...string) {
	for _, target := range targets {
		n.Expect(target, "TCP_MISS", target)
	}
}

func unusedAddress(t *testing.T) string { return rig.FreeAddresses(t, rig.NewIP(), 1)[0] }
