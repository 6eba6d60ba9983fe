package upstream

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"os"
	"time"
)

var (
	errTimedOut = errors.New("timed out")
	errGivenUp  = errors.New("given up while silent")
)

// instant is a monotonic time, which is cheaper to read than a time.Time.
type instant = time.Duration

const never instant = math.MaxInt64 / 2

var started = time.Now().Add(-time.Second) // so that no instant is zero

func now() instant { return time.Since(started) }

// socket is a TCP connection whose waits are bounded. It lies beneath TLS,
// which would not survive seeing a write deadline pass.
type socket struct {
	net.Conn
	options *PoolOptions

	ctx     context.Context
	timeout time.Duration
	since   instant // when the timeout began to run; 0: anew with each wait
	waited  instant // when the next wait began, if it did before the call
	upload  *upload

	reads, writes alarm

	probing  bool // reads find nothing, without asking the kernel
	detached bool // a tunnel: no bounds
	sawEOF   bool
}

// alarm is one direction's deadline. It is moved only when it would ring too
// late or has rung, so a busy connection changes a timer once in a timeout
// and not once in a read. Ringing early costs one turn of a loop.
type alarm struct {
	at  instant // 0: not set
	set func(time.Time) error
}

func (a *alarm) ringBy(current, latest instant) {
	if a.at <= current || a.at > latest {
		a.at = latest
		_ = a.set(started.Add(latest)) // on a closed connection, the next call fails too
	}
}

func (a *alarm) clear() {
	if a.at != 0 {
		a.at = 0
		_ = a.set(time.Time{})
	}
}

// wait is one blocked read or write.
type wait struct{ current, began, quiet instant }

// watch bounds the coming waits: all together from since, or each by itself when that is 0.
func (s *socket) watch(ctx context.Context, timeout time.Duration, since instant) {
	if timeout <= 0 {
		timeout = never / 2
	}
	s.ctx, s.timeout, s.since = ctx, timeout, since
}

func (s *socket) begin() wait {
	current := now()
	w := wait{current: current, began: current, quiet: current}
	if s.since != 0 {
		w.began = s.since
	}
	if s.waited != 0 {
		w.quiet, s.waited = s.waited, 0
	}
	return w
}

// review ends a wait that has lasted too long, or else sets the alarm for the next look at it.
func (s *socket) review(w *wait, a *alarm) error {
	limit, overdue := w.began+s.timeout, errTimedOut
	if s.upload != nil {
		progress, onClient := s.upload.state()
		w.quiet = max(w.quiet, progress)
		limit = max(w.began, progress) + s.timeout
		if onClient {
			limit, overdue = max(limit, progress+clientTimeout), ErrClientStalled
		}
	}
	if w.current >= limit {
		return overdue
	}
	next := min(limit, w.current+s.timeout)
	if silence := s.options.Silence; silence > 0 {
		if w.current >= w.quiet+silence {
			if err := s.options.OnSilence(s.ctx); err != nil {
				return fmt.Errorf("%w: %w", errGivenUp, err)
			}
			w.current = now()
			w.quiet = w.current
		}
		next = min(next, w.quiet+silence)
	}
	a.ringBy(w.current, next)
	return nil
}

func (s *socket) Read(p []byte) (int, error) {
	switch {
	case s.detached:
		return s.Conn.Read(p)
	case s.probing:
		return 0, os.ErrDeadlineExceeded // the one error that TLS recovers from
	}
	for w := s.begin(); ; w.current = now() {
		if err := s.review(&w, &s.reads); err != nil {
			return 0, err
		}
		n, err := s.Conn.Read(p)
		if err == nil || !errors.Is(err, os.ErrDeadlineExceeded) {
			s.sawEOF = errors.Is(err, io.EOF)
			return n, err
		}
		s.reads.at = 0
	}
}

func (s *socket) Write(p []byte) (int, error) {
	// During an upload the reading side keeps the time, and closes the connection when it is up.
	if s.detached || s.upload != nil {
		return s.Conn.Write(p)
	}
	written := 0
	for w := s.begin(); ; w.current = now() {
		if err := s.review(&w, &s.writes); err != nil {
			return written, err
		}
		n, err := s.Conn.Write(p[written:])
		written += n
		if err == nil || !errors.Is(err, os.ErrDeadlineExceeded) {
			return written, err
		}
		s.writes.at = 0
	}
}
