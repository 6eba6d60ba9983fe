package rig

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

// RSS is the process's resident memory in bytes, and PeakRSS the most that it has been.
func (n *Node) RSS() int64     { return n.statusBytes("VmRSS:") }
func (n *Node) PeakRSS() int64 { return n.statusBytes("VmHWM:") }

func (n *Node) statusBytes(field string) int64 {
	n.t.Helper()
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", n.PID()))
	_, rest, _ := strings.Cut(string(status), field)
	number, _, _ := strings.Cut(strings.TrimSpace(rest), " ")
	kibibytes, err := strconv.ParseInt(number, 10, 64)
	if err != nil {
		n.t.Fatalf("%s: no %s", n.Name, field)
	}
	return kibibytes << 10
}

// OpenFiles lists what the process's descriptors point to.
func (n *Node) OpenFiles() []string {
	dir := fmt.Sprintf("/proc/%d/fd/", n.PID())
	entries, _ := os.ReadDir(dir)
	var targets []string
	for _, e := range entries {
		if target, err := os.Readlink(dir + e.Name()); err == nil {
			targets = append(targets, target)
		}
	}
	return targets
}

// Freeze is Pause that waits until every thread has stopped.
func (n *Node) Freeze() {
	n.t.Helper()
	n.Pause()
	Eventually(n.t, n.Name+" has stopped", func() bool {
		threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/stat", n.PID()))
		for _, thread := range threads {
			if stat, _ := os.ReadFile(thread); !strings.Contains(string(stat), ") T ") {
				return false
			}
		}
		return true
	})
}
