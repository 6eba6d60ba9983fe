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
	// startupSyncTimeout is how long it keeps from being ready, and look-ups of old entries wait.
	startupSyncTimeout = 5 * time.Second
	// lastMemberTimeout is how long a node whose peers had all left looks whether any is back.
	lastMemberTimeout = time.Second
	startUpPoll       = 25 * time.Millisecond
)

// startUp decides whether a node that has just started may trust what it stored before.
// Time only makes it ready. What ends its doubt is what its peers say, or an operator's forget.
type startUp struct {
	informed atomic.Bool // another node may take this one's word for what it has missed
	ready    chan struct{}

	began      time.Time
	firstPeers bool // no earlier run had any
	lastMember bool // those of the last run had all left

	mu sync.Mutex
	gap
}

// Ready closes once the node has caught up, or has waited long enough for that.
func (s *Service) Ready() <-chan struct{} { return s.startUp.ready }

// WasLastMember reports whether all the peers of the last run had left before it ended.
func (s *Service) WasLastMember() bool { return s.startUp.lastMember }

func (s *Service) beginStartUp() error {
	u, saved := &s.startUp, s.journal.readState()
	u.ready, u.began, u.firstPeers = make(chan struct{}), time.Now(), len(saved.Peers) == 0
	u.lastMember = !u.firstPeers && !slices.ContainsFunc(saved.Peers, func(p knownPeer) bool { return !p.Left })
	if s.env.Peers == nil {
		s.journal.caughtUp.Store(true)
		close(u.ready)
		return s.journal.update(func(saved *state) { saved.Alone = true })
	}
	if u.firstPeers || saved.Alone {
		if err := s.disown(); err != nil {
			return err
		}
	}
	u.gap = gap{current: s.journal.readState().Current, peers: slices.Clone(saved.Peers), heard: map[string]testimony{}}
	s.firstLineage = len(saved.Lineage) == 0
	s.tellGossip(saved.ForgottenMembers)
	s.running.Go(s.catchUp)
	return nil
}

func (s *Service) catchUp() {
	u := &s.startUp
	becomeReady := sync.OnceFunc(func() { close(u.ready) })
	defer becomeReady()
	for warned := false; s.ctx.Err() == nil; {
		view, waited := s.rememberPeers(), time.Since(u.began)
		a, late := s.assess(view), waited >= startupSyncTimeout
		settled := view.Joined && len(a.unsettled) == 0 || waited >= u.patience(view)
		switch {
		case s.isBehind(view):
		case settled && (a.vouched || len(a.awaited) == 0 && !a.lost):
			s.finishStartUp()
			return
		case late && len(a.awaited) == 0:
			s.giveUpOnGap()
			s.finishStartUp()
			return
		}
		if late && !warned {
			s.env.Log.Warn().Strs("awaited", a.awaited).Msg("cannot catch up with purges yet; what was stored before this start is revalidated before use")
			warned = true
		}
		if late || settled && u.firstPeers && !s.isBehind(view) {
			becomeReady()
		}
		for _, m := range a.unsettled[:min(len(a.unsettled), maxExchanges)] {
			s.exchangeWith(m)
		}
		sleep(s.ctx, max(startUpPoll, min(waited/20, exchangeInterval/4)))
	}
}

// patience is how long the node waits for peers that it could do without.
func (u *startUp) patience(view *gossip.View) time.Duration {
	switch {
	case view.Joined:
		return peerTimeout
	case u.lastMember:
		return lastMemberTimeout
	}
	return startupSyncTimeout
}

// isBehind reports whether a live peer is known to have more. The race: a peer that was cut off
// vouches for us, while we are half way through the backlog of one that was not.
func (s *Service) isBehind(view *gossip.View) bool {
	return slices.ContainsFunc(peersIn(view, gossip.Alive), func(m gossip.Member) bool { return s.linkTo(m.Name).hasMore.Load() })
}

// giveUpOnGap is for a node that has heard from all who are left, and some purges may have gone with the others.
func (s *Service) giveUpOnGap() {
	s.env.Log.Warn().Msg("no peer knows what was purged while this node was stopped; what it stored before is revalidated before use")
	err := s.doubtBefore(s.journal.base)
	// Nor can this node tell others who return.
	s.warnUnsavedState(errors.Join(err, s.journal.update(func(saved *state) { saved.Since = time.Now() })))
}

func (s *Service) finishStartUp() {
	// What was caught up with must be on disk before the state says that nothing is missing.
	ctx, cancel := context.WithTimeout(s.ctx, peerTimeout)
	defer cancel()
	err := s.journal.awaitDurable(ctx)
	s.journal.caughtUp.Store(true)
	s.startUp.informed.Store(true)
	s.rememberPeers()
	s.warnUnsavedState(errors.Join(err, s.journal.update(func(*state) {})))
}

// warnUnsavedState: the change is in force all the same, and is written with the next one.
func (s *Service) warnUnsavedState(err error) {
	if err != nil && s.ctx.Err() == nil {
		s.env.Log.Warn().Err(err).Msg("cannot save the state of the purge journal")
	}
}
