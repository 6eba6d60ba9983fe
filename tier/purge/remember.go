package purge

import (
	"maps"
	"slices"
	"time"

	"tiercache/ring/gossip"
)

// rememberPeers saves the members for the next start, and returns the view that it took them from.
// A node that has not caught up only adds to them, or its next start would not know whom to wait for.
func (s *Service) rememberPeers() *gossip.View {
	s.remembering.Lock()
	defer s.remembering.Unlock()
	view, saved := s.env.Peers.View(), s.journal.readState()
	var peers []knownPeer
	if s.journal.caughtUp.Load() {
		peers = expectedBack(view, &saved)
	} else {
		peers = s.startUp.observe(view)
	}
	if len(peers) > 0 && !slices.Equal(peers, saved.Peers) {
		s.warnUnsavedState(s.journal.update(func(saved *state) {
			if len(saved.Peers) == 0 {
				saved.Met = time.Now()
			}
			saved.Peers = peers
		}))
	}
	return view
}

func expectedBack(view *gossip.View, saved *state) (peers []knownPeer) {
	for _, m := range view.Members {
		if !m.Self {
			peers = append(peers, knownPeer{Name: m.Name, Address: m.Address, Role: m.Role, Left: m.State == gossip.Left})
		}
	}
	if len(peers) > 0 {
		return peers
	}
	// A node that has had peers never again counts as one that had none.
	peers = slices.Clone(saved.Peers)
	for i, p := range peers {
		peers[i].Left = p.Left || slices.ContainsFunc(saved.ForgottenMembers, func(f forgottenMember) bool { return f.Name == p.Name })
	}
	return peers
}

// releaseDeparted lets go of what was kept about the members and instances that a view lacks.
func (s *Service) releaseDeparted(view *gossip.View) {
	instances := map[string]bool{}
	for _, m := range view.Members {
		instances[m.Instance] = true
	}
	for instance := range s.confirmed.Range {
		if !instances[instance.(string)] {
			s.confirmed.Delete(instance)
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	maps.DeleteFunc(s.links, func(name string, _ *link) bool { _, listed := view.Member(name); return !listed })
}
