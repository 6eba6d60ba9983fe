// Package logs writes a node's log files: without ever blocking a request, and
// in a way that logrotate can work with.
package logs

import (
	"bytes"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// maxPending is how much waits for a slow disk before lines are dropped.
	maxPending    = 4 << 20
	flushInterval = 100 * time.Millisecond
	closePatience = 2 * time.Second

	stdout = "stdout"
)

// File is an append-only log. Write takes whole lines and never waits for the disk.
type File struct {
	path    string
	dropped *atomic.Uint64

	mu      sync.Mutex
	pending []byte

	full, reopen chan struct{}
	stop, done   chan struct{}
}

// Open opens path, or standard output for "stdout". Lines that are lost are added to dropped.
func Open(path string, dropped *atomic.Uint64) (*File, error) {
	f := &File{
		path: path, dropped: dropped,
		full: make(chan struct{}, 1), reopen: make(chan struct{}, 1), stop: make(chan struct{}), done: make(chan struct{}),
	}
	out, err := f.open()
	if err != nil {
		return nil, err
	}
	go f.run(out)
	return f, nil
}

func (f *File) open() (*os.File, error) {
	if f.path == stdout {
		return os.Stdout, nil
	}
	return os.OpenFile(f.path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o640)
}

// Path is where the file was opened.
func (f *File) Path() string { return f.path }

func (f *File) Write(line []byte) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.pending)+len(line) > maxPending {
		f.dropped.Add(1)
		return len(line), nil
	}
	if f.pending = append(f.pending, line...); len(f.pending) > maxPending/8 {
		nudge(f.full)
	}
	return len(line), nil
}

// Reopen starts a new file under the same path, once the old one has been moved away.
func (f *File) Reopen() { nudge(f.reopen) }

// Close writes what is pending, unless the disk is stuck.
func (f *File) Close() {
	close(f.stop)
	select {
	case <-f.done:
	case <-time.After(closePatience):
	}
}

func (f *File) run(out *os.File) {
	defer close(f.done)
	tick := time.NewTicker(flushInterval)
	defer tick.Stop()
	var spare []byte
	for stopped := false; !stopped; {
		next := out
		select {
		case <-tick.C:
		case <-f.full:
		case <-f.reopen:
			if reopened, err := f.open(); err == nil { // else the old file is better than none
				next = reopened
			}
		case <-f.stop:
			stopped, next = true, nil
		}
		spare = f.flush(out, spare)
		if next != out && out != os.Stdout {
			out.Close()
		}
		out = next
	}
}

func (f *File) flush(out *os.File, spare []byte) []byte {
	f.mu.Lock()
	lines := f.pending
	f.pending = spare[:0]
	f.mu.Unlock()
	if len(lines) > 0 {
		if n, err := out.Write(lines); err != nil {
			f.dropped.Add(uint64(bytes.Count(lines[n:], []byte("\n"))))
		}
	}
	return lines
}

func nudge(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
