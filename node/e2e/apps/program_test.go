//go:build apps

package apps

import (
	"context"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"tiercache/node/e2e/rig"
)

const commandLimit = 4 * rig.Timeout

// workspace is a directory in which outside programs run. They get none of the user's settings, proxies among them.
type workspace struct {
	t   *testing.T
	dir string
	env []string
}

func newWorkspace(t *testing.T, env ...string) workspace {
	// Shorter than t.TempDir, since the path of a socket may have only 107 bytes.
	dir, err := os.MkdirTemp("", "tiercache-app-")
	must(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	return workspace{t, dir, append(env, "PATH="+os.Getenv("PATH"), "HOME="+dir, "TMPDIR="+dir, "LC_ALL=C")}
}

func (w workspace) path(name string) string { return filepath.Join(w.dir, name) }

// write replaces a file in one step, so that no server reads half of it.
func (w workspace) write(name, content string) {
	w.t.Helper()
	must(w.t, os.MkdirAll(filepath.Dir(w.path(name)), 0o755))
	must(w.t, os.WriteFile(w.path(name+"~"), []byte(content), 0o644))
	must(w.t, os.Rename(w.path(name+"~"), w.path(name)))
}

func (w workspace) read(name string) string {
	w.t.Helper()
	content, err := os.ReadFile(w.path(name))
	must(w.t, err)
	return string(content)
}

// copyTestdata copies in what a directory of testdata holds.
func (w workspace) copyTestdata(name string) {
	w.t.Helper()
	must(w.t, os.CopyFS(w.dir, os.DirFS(filepath.Join("testdata", name))))
}

// command ends with ctx, along with the processes that it has started.
func (w workspace) command(ctx context.Context, program string, args ...string) *exec.Cmd {
	w.t.Helper()
	command := exec.CommandContext(ctx, rig.Need(w.t, program), args...)
	command.Dir, command.Env = w.dir, w.env
	command.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGTERM}
	command.Cancel = func() error { return syscall.Kill(-command.Process.Pid, syscall.SIGKILL) }
	return command
}

// run returns the output of a program, which must succeed.
func (w workspace) run(program string, args ...string) string {
	w.t.Helper()
	ctx, cancel := context.WithTimeout(w.t.Context(), commandLimit)
	defer cancel()
	var complaints strings.Builder
	command := w.command(ctx, program, args...)
	command.Stderr = &complaints
	out, err := command.Output()
	if err != nil {
		w.t.Fatalf("%s: %v\n%s%s", command, err, out, &complaints)
	}
	return string(out)
}

// process is a program in the background.
type process struct {
	t       *testing.T
	name    string
	exited  chan struct{}
	outcome error // set before exited is closed
}

// start runs a program until the test ends, whose failure prints its output.
func (w workspace) start(program string, args ...string) *process {
	w.t.Helper()
	var output strings.Builder
	command := w.command(w.t.Context(), program, args...)
	command.Stdout, command.Stderr = &output, &output
	must(w.t, command.Start())
	p := &process{t: w.t, name: program, exited: make(chan struct{})}
	go func() {
		p.outcome = command.Wait()
		close(p.exited)
	}()
	w.t.Cleanup(func() {
		<-p.exited
		if text := output.String(); w.t.Failed() {
			w.t.Logf("the end of the output of %s:\n%s", program, text[max(len(text)-2000, 0):])
		}
	})
	return p
}

func (p *process) running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return true
	}
}

// await is rig.Eventually, but gives up as soon as the process has ended.
func (p *process) await(what string, holds func() bool) {
	p.t.Helper()
	rig.Eventually(p.t, p.name+" "+what, func() bool {
		running, held := p.running(), holds()
		if !running && !held {
			p.t.Fatalf("%s ended before it %s: %v", p.name, what, p.outcome)
		}
		return held
	})
}

func (p *process) awaitListening(network, address string) {
	p.t.Helper()
	p.await("listens", func() bool {
		c, err := net.Dial(network, address)
		return err == nil && c.Close() == nil
	})
}

func (p *process) awaitSuccess() {
	p.t.Helper()
	rig.Eventually(p.t, p.name+" ends", func() bool { return !p.running() })
	must(p.t, p.outcome)
}

// currentUser is named to programs that would otherwise change to an account that cannot read a workspace.
func currentUser(t *testing.T) string {
	t.Helper()
	account, err := user.Current()
	must(t, err)
	return account.Username
}
