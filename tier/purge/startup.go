package purge

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"tiercache/ring/gossip"
)

const (
	// peerTimeout is how long a starting node waits for every live peer, once some can tell it all.
	peerTimeout = 2 * time.Second
	// startupSyncTimeout is how long it waits for that.
	startupSyncTimeout = 5 * time.Second
	startUpPoll        = 25 * time.Millisecond
)

// startUp decides when a node that has just started may use what it stored before.
type startUp struct {
	informed atomic.Bool // another node may take this one's word for what it has missed
	ready    chan struct{}

	began      time.Time
	remembered []knownPeer // the peers of the last run
	current    time.Time   // purges after this may have been missed

	mu    sync.Mutex
	heard map[string]peerSyncStatus // the peers that we have all from
}

// peerSyncStatus is what a peer said of itself.
type peerSyncStatus struct {
	knowsUs  bool // its calls reach this process
	informed bool
	since    time.Time // when its history begins, on our clock
}

func (u *startUp) heardFrom(name string, reply *exchangeReply, asked time.Time) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.heard != nil {
		u.heard[name] = peerSyncStatus{reply.Knows, reply.CaughtUp, asked.Add(-time.Duration(reply.History) * time.Millisecond)}
	}
}

// unheardOf lists the last run's peers that a view lacks, while this node has only its memory to rely on.
// They may be running beyond a cut, so a call must not pass for complete without them.
func (s *Service) unheardOf(view *gossip.View) []gossip.Member {
	u := &s.startUp
	if u.informed.Load() || time.Since(u.began) > s.env.ForgetAfter {
		return nil
	}
	var missing []gossip.Member
	for _, peer := range u.remembered {
		if _, listed := view.Member(peer.Name); !listed && !peer.Left {
			missing = append(missing, gossip.Member{Name: peer.Name, Role: peer.Role, State: gossip.Failed})
		}
	}
	return missing
}

// Ready closes once the node has caught up, or has waited long enough for that.
func (s *Service) Ready() <-chan struct{} { return s.startUp.ready }

func (s *Service) beginStartUp() {
	u, saved := &s.startUp, s.journal.readState()
	u.ready, u.heard, u.began = make(chan struct{}), map[string]peerSyncStatus{}, time.Now()
	u.remembered, u.current = saved.Peers, saved.Current
	s.journal.caughtUp.Store(s.env.Peers == nil || len(u.remembered) == 0)
	if s.env.Peers == nil {
		close(u.ready)
		return
	}
	s.running.Go(s.catchUp)
}

func (s *Service) catchUp() {
	u := &s.startUp
	becomeReady := sync.OnceFunc(func() { close(u.ready) })
	defer becomeReady()
	for isNew, warned := len(u.remembered) == 0, false; s.ctx.Err() == nil; {
		view, waited := s.env.Peers.View(), time.Since(u.began)
		a := u.assess(view)
		settled, late := view.Joined && len(a.unsettled) == 0 || waited >= peerTimeout, waited >= startupSyncTimeout
		if settled && a.sure || late && (isNew || a.covered || a.answered && s.dropAll()) {
			s.finishStartUp(a.since)
			return
		}
		if late && !warned {
			s.env.Log.Warn().Msg("no peer answers; nothing stored before this start is used until one does")
			warned = true
		}
		if late || settled && isNew && view.Joined {
			becomeReady()
		}
		for _, m := range a.unsettled[:min(len(a.unsettled), maxExchanges)] {
			s.exchangeWith(m)
		}
		sleep(s.ctx, max(startUpPoll, min(waited/20, exchangeInterval/4)))
	}
}

// assessment is how far catching up has got.
type assessment struct {
	unsettled []gossip.Member // the live peers that we still wait for
	answered  bool            // some peer has
	covered   bool            // some peer's history goes back to when we stopped
	sure      bool            // those heard from have all that we can have missed
	since     time.Time       // the earliest history that we now share; zero for none
}

func (u *startUp) assess(view *gossip.View) (a assessment) {
	u.mu.Lock()
	defer u.mu.Unlock()
	a.unsettled = slices.DeleteFunc(peersIn(view, gossip.Alive), func(m gossip.Member) bool { return u.heard[m.Name].knowsUs })
	coversGap := func(name string) bool {
		t, heard := u.heard[name]
		return heard && (len(u.remembered) == 0 || !t.since.After(u.current))
	}
	// After a restart of the whole cluster nobody is informed, but between them they have everything.
	a.sure = len(u.remembered) > 0 && !slices.ContainsFunc(u.remembered, func(p knownPeer) bool { return !coversGap(p.Name) })
	for name, t := range u.heard {
		a.answered, a.covered, a.sure = true, a.covered || coversGap(name), a.sure || coversGap(name) && t.informed
		if t.informed && (a.since.IsZero() || t.since.Before(a.since)) {
			a.since = t.since
		}
	}
	return a
}

// dropAll is for a node whose peers have all been wiped or replaced: what was purged meanwhile, nobody knows.
func (s *Service) dropAll() bool {
	if !s.enactAlone(&journalRecord{entry: entry{command: HardPurge}, reset: true}) {
		return false
	}
	s.env.Log.Warn().Msg("no peer knows what was purged while this node was stopped; dropping all that was stored")
	// Nor can this node tell others who return. If the state cannot be saved now, the next update says so.
	_ = s.journal.update(func(saved *state) { saved.Since = time.Now() })
	return true
}

func (s *Service) finishStartUp(since time.Time) {
	u := &s.startUp
	u.mu.Lock()
	u.heard = nil
	u.mu.Unlock()
	// What was caught up with must be on disk before the state says that nothing is missing.
	ctx, cancel := context.WithTimeout(s.ctx, peerTimeout)
	defer cancel()
	err := s.journal.awaitDurable(ctx)
	s.journal.caughtUp.Store(true)
	err = errors.Join(err, s.journal.update(func(saved *state) {
		if !since.IsZero() && since.Before(saved.Since) {
			saved.Since = since
		}
	}))
	u.informed.Store(true)
	if err != nil && s.ctx.Err() == nil {
		s.env.Log.Warn().Err(err).Msg("cannot save what was caught up with")
	}
}
