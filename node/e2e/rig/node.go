package rig

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"tiercache/node"
	"tiercache/node/config"
	"tiercache/store"
)

// Options describe a node. The rig sets its name, role, ports and data directory from the environment.
type Options struct {
	Name   string // default "solo"
	Role   string // default parent
	Config string // the configuration file
	Env    []string
	Secret string // makes it a cluster member
	Join   []string
	Token  string // sent with admin calls

	// Inside runs the node in the test's process, which is quicker but cannot be killed or paused.
	Inside bool
	Clock  *Clock // implies Inside
	Root   fs.FS  // where a node that runs Inside reads its cgroups

	StallTimeout time.Duration // in place of the 60 s that a body may stall; implies Inside
	FS           store.FS      // of the disks; needs Inside

	Output *os.File // takes the process's standard output and error, in place of Log

	Sockets []*os.File // are passed to the process as systemd would

	Program  string      // run in place of Binary
	prepared func(*Node) // called before the first launch
}

// Node is one node, running or not. It keeps its addresses and files across restarts.
type Node struct {
	Options
	IP                              string
	Addr, AdminAddr, Gossip, PeerAt string // host:port
	Dir                             string // holds tiercache.yaml and data/

	t       testing.TB
	client  *http.Client
	log     logBuffer
	process *exec.Cmd
	pid     atomic.Int64 // for other goroutines
	exited  chan struct{}
	inside  *node.Node
}

// New prepares a node without starting it. It is ended with the test, whose failure prints its log.
func New(t testing.TB, o Options) *Node {
	t.Helper()
	o.Name, o.Role, o.Inside = cmp.Or(o.Name, "solo"), cmp.Or(o.Role, config.Parent), o.Inside || o.Clock != nil || o.StallTimeout != 0
	n := &Node{Options: o, IP: NewIP(), Dir: t.TempDir(), t: t, client: NewClient()}
	ports := FreeAddresses(t, n.IP, 4)
	n.Addr, n.AdminAddr, n.Gossip, n.PeerAt = ports[0], ports[1], ports[2], ports[3]
	n.WriteConfig(o.Config)
	if t.Cleanup(n.cleanUp); o.prepared != nil {
		o.prepared(n)
	}
	return n
}

// Start runs a node and waits until it is ready.
func Start(t testing.TB, o Options) *Node {
	t.Helper()
	n := New(t, o)
	n.Start()
	return n
}

// ConfigPath is the node's configuration file.
func (n *Node) ConfigPath() string { return filepath.Join(n.Dir, "tiercache.yaml") }

// DataDir is the node's data directory.
func (n *Node) DataDir() string { return filepath.Join(n.Dir, "data") }

// WriteConfig replaces the configuration file, for the next start or reload.
func (n *Node) WriteConfig(text string) {
	n.t.Helper()
	if err := os.WriteFile(n.ConfigPath(), []byte(text), 0o600); err != nil {
		n.t.Fatal(err)
	}
}

func (n *Node) environ() []string {
	env := []string{
		"TIERCACHE_NAME=" + n.Name, "TIERCACHE_ROLE=" + n.Role, "TIERCACHE_LISTEN=" + n.Addr,
		"TIERCACHE_ADMIN_LISTEN=" + n.AdminAddr, "TIERCACHE_DATA_DIR=" + n.DataDir(),
		"TIERCACHE_CLUSTER_LISTEN=" + n.Gossip, "TIERCACHE_CLUSTER_PEER_LISTEN=" + n.PeerAt,
	}
	if n.Secret != "" {
		env = append(env, "TIERCACHE_CLUSTER_SECRET="+n.Secret)
	}
	if len(n.Join) > 0 {
		env = append(env, "TIERCACHE_CLUSTER_JOIN="+strings.Join(n.Join, ","))
	}
	return append(env, n.Env...)
}

// Start runs the node and waits until it is ready.
func (n *Node) Start() {
	n.t.Helper()
	n.Launch()
	n.AwaitReady()
}

// Launch runs the node without waiting.
func (n *Node) Launch() {
	n.t.Helper()
	n.exited = make(chan struct{})
	if n.Inside {
		n.launchInside()
		return
	}
	if n.Program == "" {
		n.Program = Binary(n.t)
	}
	process, exited := exec.Command(n.Program, "serve", "-c", n.ConfigPath()), n.exited
	process.Env = append(n.environ(), "GORACE=atexit_sleep_ms=0")
	if len(n.Sockets) > 0 {
		script := fmt.Sprintf(`LISTEN_PID=$$ LISTEN_FDS=%d exec "$@"`, len(n.Sockets))
		process.Path, process.Args, process.ExtraFiles = "/bin/sh", append([]string{"sh", "-c", script, "sh"}, process.Args...), n.Sockets
	}
	process.Stdout, process.Stderr, process.Dir = &n.log, &n.log, n.Dir
	if n.Output != nil {
		process.Stdout, process.Stderr = n.Output, n.Output
	}
	process.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := process.Start(); err != nil {
		n.t.Fatal(err)
	}
	n.process = process
	n.pid.Store(int64(process.Process.Pid))
	go func() {
		_ = process.Wait() // ExitCode reads the outcome
		close(exited)
	}()
}

func (n *Node) launchInside() {
	n.t.Helper()
	source := config.Source{File: n.ConfigPath(), Environ: n.environ()}
	env := node.Env{Version: "1.0.0", Log: &n.log, Load: func() (*config.Config, error) { return config.Load(source) }}
	env.StallTimeout, env.FS, env.Root = n.StallTimeout, n.FS, n.Root
	if n.Clock != nil {
		env.Now = n.Clock.Now
	}
	c, err := env.Load()
	if err == nil {
		n.inside, err = node.Start(c, env)
	}
	if err != nil {
		close(n.exited)
		n.t.Fatalf("%s: %v", n.Name, err)
	}
}

// AwaitReady waits for /readyz.
func (n *Node) AwaitReady() {
	n.t.Helper()
	Eventually(n.t, n.Name+" is ready", func() bool {
		if !n.Running() {
			n.t.Fatalf("%s has exited", n.Name)
		}
		return n.TryAdmin("/readyz").Status == http.StatusOK
	})
}

// Running reports whether the node has been launched and has not ended.
func (n *Node) Running() bool {
	select {
	case <-n.exited:
		return false
	default:
		return n.exited != nil
	}
}

// PID is the node's process.
func (n *Node) PID() int { return n.process.Process.Pid }

// Signal sends the process a signal.
func (n *Node) Signal(signal syscall.Signal) { _ = n.process.Process.Signal(signal) }

// Pause freezes the process, and Resume lets it go on.
func (n *Node) Pause()  { n.Signal(syscall.SIGSTOP) }
func (n *Node) Resume() { n.Signal(syscall.SIGCONT) }

// Kill ends the process with SIGKILL.
func (n *Node) Kill() {
	n.Signal(syscall.SIGKILL)
	<-n.exited
	n.client.CloseIdleConnections()
}

// Stop drains the node and waits for its end.
func (n *Node) Stop() {
	n.t.Helper()
	if n.Inside {
		n.drainInside(context.Background())
		return
	}
	n.Signal(syscall.SIGTERM)
	if code := n.ExitCode(); code != 0 {
		n.t.Errorf("%s exited with %d", n.Name, code)
	}
	n.client.CloseIdleConnections()
}

func (n *Node) drainInside(ctx context.Context) {
	n.client.CloseIdleConnections()
	n.inside.Drain(ctx)
	// Package testing keeps what a test's clean-ups refer to. Hundreds of stopped
	// nodes would make each garbage collection long enough to time peers out.
	n.inside = nil
	close(n.exited)
}

// ExitCode waits for the process to end.
func (n *Node) ExitCode() int {
	n.t.Helper()
	Eventually(n.t, n.Name+" exits", func() bool { return !n.Running() })
	return n.process.ProcessState.ExitCode()
}

// Log is what the node has written so far, over all its runs.
func (n *Node) Log() string { return n.log.String() }

// AwaitLog waits until the log holds some text.
func (n *Node) AwaitLog(text string) {
	n.t.Helper()
	Eventually(n.t, n.Name+" logs "+text, func() bool { return strings.Contains(n.Log(), text) })
}

func (n *Node) cleanUp() {
	if n.Running() && n.Inside {
		ctx, cancel := context.WithCancel(context.Background())
		cancel()
		n.drainInside(ctx)
	} else if n.Running() {
		n.Kill()
	}
	log := n.Log()
	for _, sign := range []string{"DATA RACE", `"panic":`, "panic: ", "fatal error: "} {
		if at := strings.Index(log, sign); at >= 0 {
			n.t.Errorf("%s: %s", n.Name, log[at:min(at+8000, len(log))])
		}
	}
	if n.t.Failed() {
		n.t.Logf("the end of the log of %s:\n%s", n.Name, log[max(len(log)-4000, 0):])
	}
}

// logBuffer keeps the first 16 MiB of a log.
type logBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.text.Len() < 16<<20 {
		b.text.Write(p)
	}
	return len(p), nil
}

func (b *logBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}
