package purge

import (
	"slices"
	"time"

	"tiercache/ring/gossip"
)

// maxRemembered bounds the members that a node which has not caught up keeps track of.
const maxRemembered = 8192

// gap is the time for which a node was stopped, and who can tell what was purged in it.
//
// A purge that was acknowledged in the gap is in the journal of some member of that time. So the gap is closed by
// one peer that has caught up and followed the cluster throughout, or by all the members, each with its journal intact.
// The members are those that the node remembers, those that it meets, and those that its peers wait for:
// A stops, C joins, B stops, C takes a purge and dies, and A must not take B's journal for all there is.
type gap struct {
	current    time.Time // purges after this may have been missed
	peers      []knownPeer
	heard      map[string]testimony // the peers that we have all from
	overflowed bool
}

// testimony is a peer's standing, with times on our clock. They err on the late side, by the time in transit.
type testimony struct {
	knowsUs, caughtUp, released, stranger bool
	since, followed                       time.Time
}

// assessment is how far catching up has got.
type assessment struct {
	unsettled []gossip.Member // the live peers that have not answered, or do not push to us yet
	vouched   bool            // one peer has all that we can have missed
	awaited   []string        // the members that have yet to be heard
	lost      bool            // some member is forgotten, or its journal does not go back far enough
}

func (s *Service) assess(view *gossip.View) (a assessment) {
	u, forgotten := &s.startUp, s.journal.readState().ForgottenMembers
	u.mu.Lock()
	defer u.mu.Unlock()
	a.unsettled = slices.DeleteFunc(peersIn(view, gossip.Alive), func(m gossip.Member) bool { return u.heard[m.Name].knowsUs })
	a.lost = u.overflowed
	for _, p := range u.peers {
		t, heard := u.heard[p.Name]
		m, listed := view.Member(p.Name)
		a.vouched = a.vouched || heard && u.vouches(p, t, m)
		switch {
		case u.accountedFor(p):
		case heard, u.isForgotten(p, forgotten) && (!listed || m.State != gossip.Alive):
			a.lost = true
		default:
			a.awaited = append(a.awaited, p.Name)
		}
	}
	slices.Sort(a.awaited)
	return a
}

// vouches reports whether one peer's word closes the gap. It needs mu.
func (u *startUp) vouches(p knownPeer, t testimony, m gossip.Member) bool {
	wasThere := p.Needed.IsZero() && !t.since.After(u.current)
	switch {
	case !t.caughtUp || t.stranger:
		return false
	case t.released:
		// The first release also calls itself caught up when it has merely waited. Only one that ran throughout needs no such claim.
		return u.firstPeers || wasThere && !m.ServingSince.IsZero() && !m.ServingSince.After(u.current)
	}
	return wasThere || !t.followed.After(u.current)
}

// accountedFor reports whether we have all that a member can tell of the gap. It needs mu.
func (u *startUp) accountedFor(p knownPeer) bool {
	t, heard := u.heard[p.Name]
	return p.Left || heard && (p.justMet || !t.stranger && !t.since.After(u.neededFrom(p)))
}

// neededFrom is how far back a member's journal has to go.
func (g *gap) neededFrom(p knownPeer) time.Time {
	if p.Needed.After(g.current) {
		return p.Needed
	}
	return g.current
}

func (g *gap) lastSeen(p knownPeer) time.Time {
	if p.Seen.IsZero() {
		return g.current
	}
	return p.Seen
}

func (g *gap) isForgotten(p knownPeer, forgotten []forgottenMember) bool {
	return slices.ContainsFunc(forgotten, func(f forgottenMember) bool { return f.Name == p.Name && f.At.After(g.lastSeen(p)) })
}

// await adds a member. One that was last seen before our stop is no news: we remember it, or saw it go. It needs mu.
func (u *startUp) await(p knownPeer) {
	switch at := slices.IndexFunc(u.peers, func(known knownPeer) bool { return known.Name == p.Name }); {
	case !p.justMet && !u.firstPeers && p.Seen.Before(u.current):
	case at >= 0 && (u.peers[at].Left || u.peers[at].justMet && !p.justMet && p.Needed.Before(u.peers[at].Needed)):
		u.peers[at] = p
	case at >= 0:
	case len(u.peers) < maxRemembered:
		u.peers = append(u.peers, p)
	default:
		u.overflowed = true
	}
}

// observe takes in a view, and returns what is to be remembered. Only a member that has been heard can be
// let go when it leaves: another may have been the last one running, and have taken purges alone.
func (u *startUp) observe(view *gossip.View) []knownPeer {
	u.mu.Lock()
	defer u.mu.Unlock()
	for _, m := range view.Members {
		if !m.Self && m.State != gossip.Left {
			u.await(knownPeer{Name: m.Name, Role: m.Role, Needed: m.Since, Seen: m.Since, justMet: m.State == gossip.Alive})
		}
	}
	for i, p := range u.peers {
		m, listed := view.Member(p.Name)
		if !listed {
			continue
		}
		u.peers[i].Address, u.peers[i].Left = m.Address, m.State == gossip.Left && u.accountedFor(p)
		if m.State == gossip.Alive {
			u.peers[i].Seen = m.Since
		}
	}
	return slices.Clone(u.peers)
}

// hear notes that we have all that a peer had when it gave its standing.
func (u *startUp) hear(self, name string, theirs *standing, t testimony) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.informed.Load() {
		return
	}
	u.heard[name] = t
	for _, other := range theirs.Awaited {
		if other.Name != self && !t.stranger {
			u.await(knownPeer{
				Name: other.Name, Address: other.Address, Role: other.Role, Needed: ago(other.Needed), Seen: ago(other.Seen), justMet: other.JustMet,
			})
		}
	}
}

// unaccounted lists the members that whoever takes our journal for all there is must hear as well.
func (u *startUp) unaccounted() (peers []awaitedPeer) {
	u.mu.Lock()
	defer u.mu.Unlock()
	for _, p := range u.peers {
		if !u.accountedFor(p) {
			peers = append(peers, awaitedPeer{
				Name: p.Name, Address: p.Address, Role: p.Role, JustMet: p.justMet,
				Needed: time.Since(u.neededFrom(p)).Milliseconds(), Seen: time.Since(u.lastSeen(p)).Milliseconds(),
			})
		}
	}
	return peers
}

// Awaited names the members without whom the node cannot catch up. It gives none while that may still be a matter of moments.
func (s *Service) Awaited() []string {
	if s.journal.caughtUp.Load() || time.Since(s.startUp.began) < startupSyncTimeout {
		return nil
	}
	return s.assess(s.env.Peers.View()).awaited
}

// unheardOf lists the remembered members that a view lacks, while this node has only its memory to rely on.
// They may be running beyond a cut, so a call must not pass for complete without them.
func (s *Service) unheardOf(view *gossip.View) (missing []gossip.Member) {
	u := &s.startUp
	if u.informed.Load() || time.Since(u.began) > s.env.ForgetAfter {
		return nil
	}
	forgotten := s.journal.readState().ForgottenMembers
	u.mu.Lock()
	defer u.mu.Unlock()
	for _, p := range u.peers {
		if _, listed := view.Member(p.Name); !listed && !p.Left && !u.isForgotten(p, forgotten) {
			missing = append(missing, gossip.Member{Name: p.Name, Role: p.Role, State: gossip.Failed})
		}
	}
	return missing
}
