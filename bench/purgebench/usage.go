package main

import (
	"fmt"
	"os"
	"path/filepath"
	"time"
)

// processorTime sums how long the node's threads have run.
func (n *node) processorTime() (sum time.Duration) {
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", n.process.Process.Pid))
	for _, path := range threads {
		var ran time.Duration
		if text, err := os.ReadFile(path); err == nil {
			_, _ = fmt.Sscan(string(text), &ran)
		}
		sum += ran
	}
	return sum
}

// bytesRead is what the node has had from files, cached or not, and from sockets.
func (n *node) bytesRead() (read int64) {
	if text, err := os.ReadFile(fmt.Sprintf("/proc/%d/io", n.process.Process.Pid)); err == nil {
		_, _ = fmt.Sscanf(string(text), "rchar: %d", &read)
	}
	return read
}
