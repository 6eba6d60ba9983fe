package origin

import (
	"errors"
	"fmt"
	"slices"

	"github.com/rs/zerolog"

	"tiercache/tier/upstream"
)

// plan is where requests may go. It is immutable, so they choose without a lock.
type plan struct {
	seats  []seat
	usable []*member // of all the seats
	spare  []*member // of idle standbys, for a request that has failed elsewhere

	// With nothing usable, one of these says why.
	pending     bool
	allExcluded bool
	unresolved  error

	replaced chan struct{}
}

// seat is an address's place, held by itself or by a standby.
type seat struct {
	seed    uint64
	members []*member
}

func (o *Origin) publish() {
	o.seatStandbys()
	p := &plan{replaced: make(chan struct{})}
	for _, s := range o.primaries {
		holder := s
		if s.standIn != nil {
			holder = s.standIn
		}
		if members := holder.usable(); len(members) > 0 {
			p.seats = append(p.seats, seat{seed: s.seed, members: members})
			p.usable = append(p.usable, members...)
		}
	}
	for _, s := range o.standbys {
		if !o.seated(s) {
			p.spare = append(p.spare, s.usable()...)
		}
	}
	if len(p.usable) == 0 {
		p.explainEmpty(o.sources())
	}
	if old := o.plan.Swap(p); old != nil {
		close(old.replaced)
		if p.allExcluded && !old.allExcluded {
			o.logs.change(zerolog.ErrorLevel, "every origin is excluded", func(*zerolog.Event) {})
		}
	}
}

func (p *plan) explainEmpty(sources []*source) {
	p.unresolved = errors.New("the vhost has no origin address")
	excluded := false
	for _, s := range sources {
		switch {
		case s.pending():
			p.pending = true
		case len(s.members) == 0:
			p.unresolved = fmt.Errorf("resolving %s: %w", s.name, s.table.err)
		default:
			excluded = true
		}
	}
	p.allExcluded = excluded && !p.pending
}

// serverAt finds the server that an answer's Source names, or nil.
func (p *plan) serverAt(source string) *server {
	if source == "" {
		return nil
	}
	for _, m := range slices.Concat(p.usable, p.spare) {
		if m.server.addr.String() == source {
			return m.server
		}
	}
	return nil
}

func (p *plan) failure() *upstream.Failure {
	if p.allExcluded {
		return &upstream.Failure{Cause: upstream.Excluded}
	}
	return &upstream.Failure{Cause: upstream.ConnectFailed, Err: p.unresolved}
}

// seatStandbys gives each failed address a free standby. One that is seated
// stays, so that another address's failure or return moves none of its keys.
func (o *Origin) seatStandbys() {
	for _, s := range o.primaries {
		if s.standIn != nil && (!s.failed() || s.standIn.failed()) {
			o.logs.standby("standby steps back", s)
			s.standIn = nil
		}
	}
	for _, s := range o.primaries {
		for _, standby := range o.standbys {
			if s.standIn == nil && s.failed() && !o.seated(standby) && len(standby.usable()) > 0 {
				s.standIn = standby
				o.logs.standby("standby steps in", s)
			}
		}
	}
}

func (o *Origin) seated(standby *source) bool {
	return slices.ContainsFunc(o.primaries, func(s *source) bool { return s.standIn == standby })
}
