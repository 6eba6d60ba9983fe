package typed

import (
	"bytes"
	"context"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"tiercache/node/e2e/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

// run gives a command's standard output, once it has ended with the status and has said each of the texts on standard error.
func run(t *testing.T, input string, args []string, status int, texts ...string) (stdout, stderr string) {
	t.Helper()
	binary := rig.Binary(t)
	ctx, cancel := context.WithTimeout(t.Context(), 2*rig.Timeout)
	defer cancel()
	var out, report bytes.Buffer
	cmd := exec.CommandContext(ctx, binary, args...)
	cmd.Env, cmd.Stdin, cmd.Stdout, cmd.Stderr = []string{"GORACE=atexit_sleep_ms=0"}, strings.NewReader(input), &out, &report
	_ = cmd.Run() // the status tells
	if got := cmd.ProcessState.ExitCode(); got != status {
		t.Errorf("%v with %q: exit status %d, want %d\n%s%s", args, input, got, status, &out, &report)
	}
	for _, text := range texts {
		if !strings.Contains(report.String(), text) {
			t.Errorf("%v: %q is not in:\n%s", args, text, &report)
		}
	}
	return out.String(), report.String()
}

func check(t *testing.T, config string, status int, texts ...string) (stderr string) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "c.yaml")
	if err := os.WriteFile(path, []byte(config), 0o600); err != nil {
		t.Fatal(err)
	}
	_, stderr = run(t, "", []string{"check", "-c", path}, status, texts...)
	return stderr
}

func echo(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.RequestURI) }

func expectStatus(t *testing.T, r rig.Reply, status int) rig.Reply {
	t.Helper()
	if r.Status != status {
		t.Errorf("got %d %q (%v), want %d", r.Status, r.Body, r.Err, status)
	}
	return r
}

func expectField(t *testing.T, fields http.Header, name, want string) {
	t.Helper()
	if got := fields.Get(name); got != want {
		t.Errorf("%s is %q, want %q", name, got, want)
	}
}
