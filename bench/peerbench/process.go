package main

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// server is one contender, or the origin: process groups that this program started.
type server struct {
	name, dir string
	addr      string // takes the load
	warmAt    string // the parent, on a row with two tiers
	admin     string // tiercache's
	served    int    // requests, in all its turns
	groups    []*exec.Cmd
}

func (b *bench) newServer(name string) *server {
	return &server{name: name, dir: filepath.Join(b.dir, strings.ReplaceAll(name, " ", "")), addr: freeAddress()}
}

func (s *server) accessLog() string { return filepath.Join(s.dir, "access.log") }

var givenOut []string

func freeAddress() string {
	for {
		// Outgoing connections start from 127.0.0.1, so none takes this port meanwhile.
		l, err := net.Listen("tcp", "127.0.0.2:0")
		if err != nil {
			panic(err)
		}
		l.Close()
		if !slices.Contains(givenOut, l.Addr().String()) {
			givenOut = append(givenOut, l.Addr().String())
			return l.Addr().String()
		}
	}
}

func (s *server) write(name, text string) error {
	path := filepath.Join(s.dir, name)
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	return os.WriteFile(path, []byte(text), 0o644)
}

// launch runs a command on one core, and waits until it listens at an address.
func (s *server) launch(core, listens string, command ...string) error {
	if _, err := exec.LookPath(command[0]); err != nil {
		return err
	}
	output, err := os.Create(filepath.Join(s.dir, fmt.Sprintf("output-%d", len(s.groups))))
	if err != nil {
		return err
	}
	defer output.Close()
	cmd := exec.Command("taskset", append([]string{"-c", core}, command...)...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = s.dir, output, output
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	if err := cmd.Start(); err != nil {
		return err
	}
	s.groups = append(s.groups, cmd)
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(50 * time.Millisecond) {
		if c, err := net.Dial("tcp", listens); err == nil {
			return c.Close()
		}
	}
	said, _ := os.ReadFile(output.Name())
	return fmt.Errorf("%s does not listen: %s", command[0], said)
}

func (s *server) signal(signal syscall.Signal) {
	for _, pid := range s.processes() {
		_ = syscall.Kill(pid, signal) // it may have just ended
	}
}

func (s *server) stop() {
	s.signal(syscall.SIGKILL)
	for _, cmd := range s.groups {
		_ = cmd.Wait() // it was killed
	}
	os.RemoveAll(s.dir)
}

// processes lists those that were launched and their descendants.
func (s *server) processes() []int {
	var pids []int
	for _, cmd := range s.groups {
		pids = append(pids, cmd.Process.Pid)
	}
	for i := 0; i < len(pids); i++ {
		lists, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/children", pids[i]))
		for _, list := range lists {
			children, _ := os.ReadFile(list)
			for field := range strings.FieldsSeq(string(children)) {
				if pid, err := strconv.Atoi(field); err == nil {
					pids = append(pids, pid)
				}
			}
		}
	}
	return pids
}

// rss sums the processes' resident memory, counting shared pages once.
func (s *server) rss() (total int64) {
	for _, pid := range s.processes() {
		rollup, _ := os.ReadFile(fmt.Sprintf("/proc/%d/smaps_rollup", pid))
		var kibibytes int64
		_, rest, _ := strings.Cut(string(rollup), "\nPss:")
		_, _ = fmt.Sscan(rest, &kibibytes)
		total += kibibytes << 10
	}
	return total
}

// coreTime is a reading of the servers' core.
type coreTime struct {
	at      time.Time
	notBusy time.Duration
}

// readCore reads idle time, which the kernel measures, and not busy time, which it only samples.
func readCore() coreTime {
	const tick = 10 * time.Millisecond
	stat, _ := os.ReadFile("/proc/stat")
	_, line, _ := strings.Cut(string(stat), "\ncpu"+serverCore+" ")
	var user, nice, system, idle, iowait int64
	_, _ = fmt.Sscan(line, &user, &nice, &system, &idle, &iowait)
	return coreTime{time.Now(), time.Duration(idle+iowait) * tick}
}

func (c coreTime) busySince(before coreTime) time.Duration {
	return c.at.Sub(before.at) - (c.notBusy - before.notBusy)
}

// pinThreads brings back threads that have chosen cores of their own.
func (s *server) pinThreads() error {
	return exec.Command("taskset", "-a", "-p", "-c", serverCore, strconv.Itoa(s.groups[0].Process.Pid)).Run()
}
