package origin

import (
	"net/netip"
	"slices"
	"sync/atomic"
	"time"
)

// server is the health of one IP and port, under however many names.
type server struct {
	addr netip.AddrPort
	name string

	streaks [stages]streak
	// Requests that were sent to it, and those of them that no longer await a head.
	begun, ended atomic.Int64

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

func (s *server) out() bool { return s.recovery != nil || s.failsCheck() }

func (s *server) failsCheck() bool {
	return slices.ContainsFunc(s.checks, func(state checkState) bool { return state.out })
}

func (s *server) readmit() {
	if s.recovery != nil {
		stop(s.recovery.timer)
	}
	s.recovery = nil
	for at := range stages {
		s.streaks[at].end()
	}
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
