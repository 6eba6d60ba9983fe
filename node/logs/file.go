// Package logs writes a node's logs, in a way that logrotate can work with. Each log has a
// goroutine that alone touches its file, so a reader or a disk that hangs costs lines and holds up nobody.
package logs

import (
	"bytes"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
)

const (
	// maxPending is how much waits for a slow disk before lines are dropped.
	maxPending    = 4 << 20
	flushInterval = 100 * time.Millisecond

	// OpenTimeout is how long the outcome of opening a log is worth waiting for.
	OpenTimeout = time.Second
	// Close gives up on a log that takes nothing for closePatience, and on any after closeTimeout.
	closePatience = 2 * time.Second
	closeTimeout  = 5 * time.Second
)

// File is an append-only log. Write takes whole lines and never waits for them to be written.
type File struct {
	path    string
	open    func() (*output, error)
	batch   int // pending bytes beyond which the next tick is not waited for
	dropped *atomic.Uint64
	log     zerolog.Logger

	mu      sync.Mutex
	pending []byte
	closed  bool

	unreported atomic.Uint64          // of dropped
	out        atomic.Pointer[output] // nil until an open has succeeded

	// Only run touches these.
	spare   []byte
	failing bool // the last write failed

	opened             chan error
	due, reopen, moved chan struct{}
	stop, done         chan struct{}
}

func newFile(path string, open func() (*output, error), dropped *atomic.Uint64) *File {
	return &File{
		path: path, open: open, dropped: dropped, log: zerolog.Nop(), opened: make(chan error, 1),
		due: make(chan struct{}, 1), reopen: make(chan struct{}, 1), moved: make(chan struct{}, 1),
		stop: make(chan struct{}), done: make(chan struct{}),
	}
}

// newStream is a log on a writer that stays open, whose lines are written at once.
func newStream(name string, w io.Writer, dropped *atomic.Uint64) *File {
	return newFile(name, func() (*output, error) { return newOutput(w), nil }, dropped)
}

// Open opens path, or standard output for "stdout". Lines that are lost are added to dropped, and trouble
// with the file goes to log. A file that has not opened by the deadline is taken to be slow, and its lines wait.
func Open(path string, deadline time.Time, dropped *atomic.Uint64, log zerolog.Logger) (*File, error) {
	f := newFile(path, func() (*output, error) { return openOutput(path) }, dropped)
	f.batch, f.log = maxPending/8, log
	err := f.start(deadline)
	if err != nil {
		return nil, err
	}
	return f, nil
}

func (f *File) start(deadline time.Time) error {
	go f.run()
	select {
	case err := <-f.opened:
		if err != nil {
			f.Close()
		}
		return err
	case <-time.After(time.Until(deadline)):
		f.log.Warn().Str("log", f.path).Msg("a log is slow to open; going on without waiting for it")
		return nil
	}
}

// Path is where the file was opened.
func (f *File) Path() string { return f.path }

func (f *File) Write(line []byte) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.closed || len(f.pending)+len(line) > maxPending {
		f.drop(line)
		return len(line), nil
	}
	f.pending = append(f.pending, line...)
	if len(f.pending) > f.batch {
		nudge(f.due)
	}
	return len(line), nil
}

func (f *File) drop(lines []byte) {
	count := uint64(bytes.Count(lines, []byte("\n")))
	f.dropped.Add(count)
	f.unreported.Add(count)
}

// Reopen starts a new file under the same path, once the old one has been moved away.
func (f *File) Reopen() { nudge(f.reopen) }

// Close writes what is pending, unless the log is stuck.
func (f *File) Close() {
	close(f.stop)
	if f.awaitDone() {
		return
	}
	f.drop(f.take(true, nil))
	if out := f.out.Load(); out != nil {
		out.interrupt()
	}
	f.log.Error().Str("log", f.path).Msg("gave up on the last lines of a log that is stuck")
}

func (f *File) awaitDone() bool {
	for timeout := time.After(closeTimeout); ; {
		select {
		case <-f.done:
			return true
		case <-f.moved:
		case <-time.After(closePatience):
			return false
		case <-timeout:
			return false
		}
	}
}

func (f *File) run() {
	defer close(f.done)
	f.opened <- f.openAnew()
	tick := time.NewTicker(flushInterval)
	defer tick.Stop()
	for {
		select {
		case <-tick.C:
			f.flush(false)
		case <-f.due:
			f.flush(false)
		case <-f.reopen:
			f.flush(false)
			err := f.openAnew()
			if err != nil {
				f.log.Error().Err(err).Msg("cannot reopen a log; its lines still go to the old file")
			}
		case <-f.stop:
			f.flush(false) // which may report to this very log
			f.flush(true)
			f.replace(nil)
			return
		}
	}
}

func (f *File) openAnew() error {
	next, err := f.open()
	if err == nil {
		f.replace(next)
	}
	return err
}

func (f *File) replace(next *output) {
	old := f.out.Swap(next)
	if old != nil {
		old.close()
	}
}

// take exchanges the pending lines for an empty buffer.
func (f *File) take(last bool, empty []byte) []byte {
	f.mu.Lock()
	defer f.mu.Unlock()
	lines := f.pending
	f.pending, f.closed = empty, f.closed || last
	return lines
}

func (f *File) flush(last bool) {
	lines := f.take(last, f.spare[:0])
	f.spare = lines
	f.reportDropped() // now that there is room, in case this is the main log
	if len(lines) == 0 {
		return
	}
	n, err := f.write(lines)
	f.drop(lines[n:])
	if err != nil && !f.failing {
		f.log.Error().Err(err).Msg("cannot write a log; its lines are dropped and counted")
	}
	f.failing = err != nil
}

func (f *File) reportDropped() {
	if f.failing {
		return
	}
	count := f.unreported.Swap(0)
	if count > 0 {
		f.log.Error().Str("log", f.path).Uint64("lines", count).Msg("a log has dropped lines, and is moving again")
	}
}

func (f *File) write(lines []byte) (written int, err error) {
	if f.out.Load() == nil {
		err = f.openAnew()
	}
	for err == nil && written < len(lines) {
		var n int
		n, err = f.out.Load().writeSome(lines[written:])
		written += n
		nudge(f.moved)
	}
	return written, err
}

func nudge(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
