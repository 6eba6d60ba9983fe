package origin

import (
	"errors"
	"fmt"
	"slices"

	"github.com/rs/zerolog"

	"tiercache/tier/upstream"
)

// routing is where requests may go. It is immutable, so they choose without a lock.
type routing struct {
	slots  []slot
	usable []*member // of all the slots
	spare  []*member // of idle standbys, for a request that has failed elsewhere

	// With nothing usable, one of these says why.
	pending     bool
	allExcluded bool
	unresolved  error

	lastResorts []*member // with allExcluded, those that trials may go to

	replaced chan struct{}
}

// slot is an address's place, held by itself or by a standby.
type slot struct {
	seed    uint64
	members []*member
}

func (o *Origin) publish() {
	o.assignStandbys()
	routes := &routing{replaced: make(chan struct{})}
	for _, s := range o.primaries {
		holder := s
		if s.standIn != nil {
			holder = s.standIn
		}
		if members := holder.usable(); len(members) > 0 {
			routes.slots = append(routes.slots, slot{seed: s.seed, members: members})
			routes.usable = append(routes.usable, members...)
		}
	}
	for _, s := range o.standbys {
		if !o.assigned(s) {
			routes.spare = append(routes.spare, s.usable()...)
		}
	}
	if len(routes.usable) == 0 {
		routes.explainEmpty(o.sources())
	}
	if routes.allExcluded {
		routes.lastResorts = o.lastResorts()
	}
	o.unconnected.Store(false)
	if old := o.routing.Swap(routes); old != nil {
		close(old.replaced)
		if routes.allExcluded && !old.allExcluded {
			o.logs.change(zerolog.ErrorLevel, "every origin is excluded", func(*zerolog.Event) {})
		}
	}
}

func (routes *routing) explainEmpty(sources []*source) {
	routes.unresolved = errors.New("the vhost has no origin address")
	excluded := false
	for _, s := range sources {
		switch {
		case s.pending():
			routes.pending = true
		case len(s.members) == 0:
			routes.unresolved = fmt.Errorf("resolving %s: %w", s.name, s.table.err)
		default:
			excluded = true
		}
	}
	routes.allExcluded = excluded && !routes.pending
}

// serverAt finds the server that a response's Source names, or nil.
func (routes *routing) serverAt(source string) *server {
	if source == "" {
		return nil
	}
	for _, m := range slices.Concat(routes.usable, routes.spare, routes.lastResorts) {
		if m.server.addr.String() == source {
			return m.server
		}
	}
	return nil
}

func (routes *routing) hasOtherThan(s *server) bool {
	return firstUntried(slices.Concat(routes.usable, routes.spare), 0, []*server{s}) != nil
}

func (routes *routing) failure() *upstream.Failure {
	if routes.allExcluded {
		return &upstream.Failure{Cause: upstream.Excluded}
	}
	return &upstream.Failure{Cause: upstream.ConnectFailed, Err: routes.unresolved}
}

// assignStandbys gives each failed address a free standby. One that is assigned
// stays, so that another address's failure or return moves none of its keys.
func (o *Origin) assignStandbys() {
	for _, s := range o.primaries {
		if s.standIn != nil && (!s.failed() || s.standIn.failed()) {
			o.logs.standby("standby steps back", s)
			s.standIn = nil
		}
	}
	for _, s := range o.primaries {
		for _, standby := range o.standbys {
			if s.standIn == nil && s.failed() && !o.assigned(standby) && len(standby.usable()) > 0 {
				s.standIn = standby
				o.logs.standby("standby steps in", s)
			}
		}
	}
}

func (o *Origin) assigned(standby *source) bool {
	return slices.ContainsFunc(o.primaries, func(s *source) bool { return s.standIn == standby })
}
