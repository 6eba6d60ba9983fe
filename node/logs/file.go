// Package logs writes a node's log files: without ever blocking a request, and
// in a way that logrotate can work with.
package logs

import (
	"bytes"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/rs/zerolog"
)

const (
	// maxPending is how much waits for a slow disk before lines are dropped.
	maxPending    = 4 << 20
	flushInterval = 100 * time.Millisecond
	closeTimeout  = 2 * time.Second

	stdout = "stdout"
)

// File is an append-only log. Write takes whole lines and never waits for the disk.
type File struct {
	path    string
	dropped *atomic.Uint64
	log     zerolog.Logger

	mu      sync.Mutex
	pending []byte
	closed  bool

	// Only run touches these.
	out           *os.File
	spare         []byte
	failing, torn bool // the last write failed; it left half a line

	full, reopen chan struct{}
	stop, done   chan struct{}
}

// Open opens path, or standard output for "stdout". Lines that are lost are added
// to dropped, and trouble with the file goes to log.
func Open(path string, dropped *atomic.Uint64, log zerolog.Logger) (*File, error) {
	f := &File{
		path: path, dropped: dropped, log: log,
		full: make(chan struct{}, 1), reopen: make(chan struct{}, 1), stop: make(chan struct{}), done: make(chan struct{}),
	}
	var err error
	f.out, err = f.open()
	if err != nil {
		return nil, err
	}
	go f.run()
	return f, nil
}

func (f *File) open() (*os.File, error) {
	if f.path == stdout {
		return os.Stdout, nil
	}
	// Without O_NONBLOCK, a named pipe that nobody reads would hold up a start or a reload for good.
	return os.OpenFile(f.path, os.O_WRONLY|os.O_APPEND|os.O_CREATE|syscall.O_NONBLOCK, 0o640)
}

// Path is where the file was opened.
func (f *File) Path() string { return f.path }

func (f *File) Write(line []byte) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.closed || len(f.pending)+len(line) > maxPending {
		f.dropped.Add(1)
		return len(line), nil
	}
	f.pending = append(f.pending, line...)
	if len(f.pending) > maxPending/8 {
		nudge(f.full)
	}
	return len(line), nil
}

// Reopen starts a new file under the same path, once the old one has been moved away.
func (f *File) Reopen() { nudge(f.reopen) }

// Close writes what is pending, unless the disk is stuck.
func (f *File) Close() {
	f.mu.Lock()
	f.closed = true
	f.mu.Unlock()
	close(f.stop)
	select {
	case <-f.done:
	case <-time.After(closeTimeout):
	}
}

func (f *File) run() {
	defer close(f.done)
	tick := time.NewTicker(flushInterval)
	defer tick.Stop()
	for {
		select {
		case <-tick.C:
			f.flush()
		case <-f.full:
			f.flush()
		case <-f.reopen:
			f.flush()
			if next, err := f.open(); err != nil {
				f.log.Error().Err(err).Msg("cannot reopen a log; its lines still go to the old file")
			} else {
				f.replace(next)
			}
		case <-f.stop:
			f.flush()
			f.replace(nil)
			return
		}
	}
}

func (f *File) replace(next *os.File) {
	if f.out != os.Stdout {
		f.out.Close()
	}
	f.out = next
}

func (f *File) flush() {
	f.mu.Lock()
	lines := f.pending
	f.pending, f.spare = f.spare[:0], lines
	f.mu.Unlock()
	if len(lines) == 0 {
		return
	}
	n, err := f.write(lines)
	f.dropped.Add(uint64(bytes.Count(lines[n:], []byte("\n"))))
	if err != nil && !f.failing {
		f.log.Error().Err(err).Msg("cannot write a log; its lines are dropped and counted")
	}
	f.failing = err != nil
}

// write first ends a line that a full disk cut short, so that it does not spoil the next.
func (f *File) write(lines []byte) (int, error) {
	if f.torn {
		if _, err := f.out.WriteString("\n"); err != nil {
			return 0, err
		}
	}
	n, err := f.out.Write(lines)
	f.torn = n > 0 && lines[n-1] != '\n'
	return n, err
}

func nudge(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
