package origin

import (
	"errors"
	"net/netip"
	"slices"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/rs/zerolog"

	"tiercache/tier/upstream"
)

// server is the health of one IP and port, under however many names.
type server struct {
	addr netip.AddrPort
	name string

	// Failures in a row. Heads and bodies are counted apart: a good head must
	// not hide bodies that always break off, nor a long download's unknown end
	// keep its good head from counting as a success.
	headFailures, bodyFailures atomic.Int64

	// Guarded by Origin.mu.
	members     []*member
	recovery    *recovery    // not nil while traffic has it excluded
	checks      []checkState // one for each health check
	checkTimers []Timer
	retired     bool
}

// recovery is one period of exclusion.
type recovery struct {
	good  int       // good responses in a row
	due   time.Time // of the next probe
	timer Timer
}

// checkState is one health check's view of a server.
type checkState struct {
	out      bool
	contrary int // results in a row that speak against it
}

// observe counts a result and reports whether it took the server out or brought it back.
func (state *checkState) observe(good bool, check *HealthCheck) bool {
	if good != state.out {
		state.contrary = 0
		return false
	}
	needed := check.Exclusion
	if state.out {
		needed = check.Recovery
	}
	state.contrary++
	if needed == 0 || state.contrary < needed {
		return false
	}
	*state = checkState{out: !state.out}
	return true
}

func (o *Origin) newServer(addr netip.AddrPort) *server {
	n := len(o.options.HealthChecks)
	s := &server{addr: addr, name: addr.String(), checks: make([]checkState, n), checkTimers: make([]Timer, n), retired: o.closed}
	for i := range n {
		o.scheduleCheck(s, i, 0)
	}
	return s
}

func (s *server) out() bool {
	return s.recovery != nil || slices.ContainsFunc(s.checks, func(state checkState) bool { return state.out })
}

func (s *server) readmit() {
	if s.recovery != nil {
		stop(s.recovery.timer)
	}
	s.recovery = nil
	s.headFailures.Store(0)
	s.bodyFailures.Store(0)
}

func (s *server) retire() {
	s.retired = true
	if s.recovery != nil {
		stop(s.recovery.timer)
	}
	for _, timer := range s.checkTimers {
		stop(timer)
	}
}

func (s *server) dropIdle() {
	for _, m := range s.members {
		m.pool.DropIdle()
	}
}

// succeeded resets a count, without writing to shared memory in the usual case.
func succeeded(failures *atomic.Int64) {
	if failures.Load() != 0 {
		failures.Store(0)
	}
}

// blamesServer tells the failures that speak of a server's health from those of
// the client, of this machine, and of one URL's faulty response.
func blamesServer(f *upstream.Failure) bool {
	switch {
	case f.Cause == upstream.BadRequest, errors.Is(f, upstream.ErrStale):
		return false
	case f.Cause == upstream.Malformed:
		return errors.Is(f, upstream.ErrNotHTTP)
	}
	return !errors.Is(f, syscall.EMFILE) && !errors.Is(f, syscall.ENFILE)
}

// failed counts f in one of s's counts, and excludes s at the limit.
func (o *Origin) failed(s *server, failures *atomic.Int64, f *upstream.Failure) {
	limit := int64(o.options.Exclusion)
	if limit == 0 || !blamesServer(f) || failures.Add(1) < limit {
		return
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	// Read again: a Reset or a recovery may have come before the lock did.
	if s.recovery != nil || s.retired || failures.Load() < limit {
		return
	}
	o.exclude(s)
	o.logs.change(zerolog.WarnLevel, "origin excluded", func(e *zerolog.Event) {
		describe(e.Str("ip", s.name).Int64("failures", limit), f)
	})
	o.publish()
}

func (o *Origin) exclude(s *server) {
	o.totals.exclusions.Add(1)
	s.dropIdle()
	s.recovery = &recovery{}
	o.scheduleRecovery(s, o.options.Recovery.Cycle)
}

// startOut holds a new server out for the reasons that its fellows are.
func (o *Origin) startOut(s *server, fellows []*member) {
	for _, m := range fellows {
		if m.server.recovery != nil && s.recovery == nil {
			o.exclude(s)
		}
		for i, state := range m.server.checks {
			s.checks[i].out = s.checks[i].out || state.out
		}
	}
}
