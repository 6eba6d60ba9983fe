package purge

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"tiercache/ring/gossip"
)

const (
	// peerPatience is how long a starting node waits for every live peer, once some can tell it all.
	peerPatience = 2 * time.Second
	// catchUpPatience is how long it waits for that.
	catchUpPatience = 5 * time.Second
	startUpPoll     = 25 * time.Millisecond
)

// startUp decides when a node that has just started may use what it stored before.
type startUp struct {
	caughtUp atomic.Bool
	informed atomic.Bool // another node may take this one's word for what it has missed
	ready    chan struct{}

	began      time.Time
	remembered []knownPeer // the peers of the last run

	mu       sync.Mutex
	heard    map[string]bool // the peers that we have all from; true if they also reach us with their calls
	fromSure bool            // one of them was informed
}

func (u *startUp) heardFrom(name string, reply *exchangeReply) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.heard != nil {
		u.heard[name], u.fromSure = reply.Knows, u.fromSure || reply.CaughtUp
	}
}

// TrustedFrom is the lowest stamp of an object that may be used: one from before the start may have
// missed a purge. Read it before Position, or the purges that were caught up with in between go unchecked.
func (s *Service) TrustedFrom() uint64 {
	if s.startUp.caughtUp.Load() {
		return 0
	}
	return s.journal.base
}

// Trusts reports whether an object with a stamp may be used.
func (s *Service) Trusts(stamp uint64) bool { return stamp >= s.TrustedFrom() }

// unheardOf lists the last run's peers that a view lacks, while this node has only its memory to go by.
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
	u := &s.startUp
	u.ready, u.heard, u.began = make(chan struct{}), map[string]bool{}, time.Now()
	u.remembered = s.journal.readState().Peers
	u.caughtUp.Store(s.env.Peers == nil || len(u.remembered) == 0)
	if s.env.Peers == nil {
		close(u.ready)
		return
	}
	s.running.Go(s.catchUp)
}

func (s *Service) catchUp() {
	u, remembered := &s.startUp, s.startUp.remembered
	becomeReady := sync.OnceFunc(func() { close(u.ready) })
	defer becomeReady()
	for warned := false; s.ctx.Err() == nil; {
		view, waited := s.env.Peers.View(), time.Since(u.began)
		unsettled, sure, some := u.assess(view)
		settled, late := view.Joined && len(unsettled) == 0 || waited >= peerPatience, waited >= catchUpPatience
		if settled && sure || late && (some || len(remembered) == 0) {
			u.finish()
			return
		}
		if late && !warned {
			s.env.Log.Warn().Msg("no peer answers; nothing stored before this start is used until one does")
			warned = true
		}
		if late || settled && len(remembered) == 0 && view.Joined {
			becomeReady()
		}
		for _, m := range unsettled[:min(len(unsettled), maxExchanges)] {
			s.exchangeWith(m)
		}
		sleep(s.ctx, max(startUpPoll, min(waited/20, exchangeInterval/4)))
	}
}

// assess lists the live peers that we still wait for. It reports whether those heard
// from have all that we can have missed, and whether there are any.
func (u *startUp) assess(view *gossip.View) (unsettled []gossip.Member, sure, some bool) {
	u.mu.Lock()
	defer u.mu.Unlock()
	unsettled = slices.DeleteFunc(peersIn(view, gossip.Alive), func(m gossip.Member) bool { return u.heard[m.Name] })
	// After a restart of the whole cluster nobody is informed, but between them they have everything.
	everyone := len(u.remembered) > 0 && !slices.ContainsFunc(u.remembered, func(p knownPeer) bool { _, heard := u.heard[p.Name]; return !heard })
	return unsettled, u.fromSure || everyone, len(u.heard) > 0
}

func (u *startUp) finish() {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.heard = nil
	u.caughtUp.Store(true)
	u.informed.Store(true)
}
