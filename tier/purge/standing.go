package purge

import (
	"slices"
	"time"

	"tiercache/ring/gossip"
)

const (
	// companyFor is how long after comparing journals with a live peer a node counts as part of a working cluster.
	companyFor = time.Minute
	// historySlack is the least gain in history that is worth saving.
	historySlack = 10 * time.Millisecond
)

// standing is what a node says of itself in an exchange. It must be read before the vector that
// goes with it, which then has all that it claims. Times are milliseconds before now.
type standing struct {
	CaughtUp bool  `json:"caught_up"` // the sender can speak for the cluster
	Knows    bool  `json:"knows"`     // its calls reach the other node
	History  int64 `json:"history"`   // how far its journal goes back

	// The first release sends none of the rest, and no standing at all in a request.
	Lineage     []uint64        `json:"lineage,omitempty"`
	Provisional bool            `json:"provisional,omitempty"` // the lineage is too new to set it apart from any other
	Followed    int64           `json:"followed,omitempty"`    // how much of History it has spent in this cluster
	Company     bool            `json:"company,omitempty"`
	Awaited     []awaitedPeer   `json:"awaited,omitempty"`
	Forgotten   []forgottenNews `json:"forgotten,omitempty"`
}

type awaitedPeer struct {
	Name    string `json:"name"`
	Address string `json:"address"`
	Role    string `json:"role"`
	Needed  int64  `json:"needed"`
	Seen    int64  `json:"seen"`
	JustMet bool   `json:"just_met,omitempty"`
}

func ago(milliseconds int64) time.Time {
	return time.Now().Add(-time.Duration(milliseconds) * time.Millisecond)
}

func (st *standing) released() bool { return len(st.Lineage) == 0 }

// standingTowards describes this node to one process.
func (s *Service) standingTowards(name, instance string) standing {
	view := s.env.Peers.View()
	other, listed := view.Member(name)
	// CaughtUp before the state: a node that gives up on its gap shortens its history first.
	st := standing{CaughtUp: s.startUp.informed.Load(), Knows: listed && other.State == gossip.Alive && other.Instance == instance}
	if !st.CaughtUp {
		st.Awaited = s.startUp.unaccounted()
	}
	saved := s.journal.readState()
	st.History, st.Followed = time.Since(saved.Since).Milliseconds(), time.Since(saved.followed()).Milliseconds()
	st.Lineage, st.Provisional = saved.Lineage, len(saved.Lineage) == 0 || s.firstLineage && !st.CaughtUp
	if len(st.Lineage) == 0 {
		st.Lineage = []uint64{s.run}
	}
	st.Company, st.Forgotten = s.hasCompany(view), newsOf(saved.ForgottenMembers)
	return st
}

// followed is when the journal began to follow its cluster. The time that it ran alone says nothing of that.
func (saved *state) followed() time.Time {
	switch {
	case len(saved.Peers) == 0:
		return time.Now()
	case saved.Met.After(saved.Since):
		return saved.Met
	}
	return saved.Since
}

func (s *Service) hasCompany(view *gossip.View) bool {
	return slices.ContainsFunc(view.Members, func(m gossip.Member) bool {
		return !m.Self && m.State == gossip.Alive && time.Since(time.UnixMilli(s.linkTo(m.Name).compared.Load())) < companyFor
	})
}

// meet takes in a standing that has just arrived. It must come before any entries are offered to its sender.
func (s *Service) meet(theirs *standing) testimony {
	t := testimony{
		knowsUs: theirs.Knows, caughtUp: theirs.CaughtUp, released: theirs.released(),
		since: ago(theirs.History), followed: ago(theirs.Followed),
	}
	if t.released {
		return t
	}
	t.stranger = !s.joinLineage(theirs)
	if !t.stranger {
		s.warnUnsavedState(s.takeForgotten(theirs.Forgotten))
	}
	return t
}

// comparedWith notes that we have all that a peer had when it gave its standing.
func (s *Service) comparedWith(name string, theirs *standing, t testimony) {
	if t.caughtUp && !t.released && !t.stranger {
		s.inheritHistory(t.followed)
	}
	now := time.Now().UnixMilli()
	s.counters.contact.Store(now)
	s.linkTo(name).compared.Store(now)
	s.linkTo(name).hasMore.Store(false)
	s.startUp.hear(s.env.Name, name, theirs, t)
}

// inheritHistory lets a node speak for the time before it joined.
func (s *Service) inheritHistory(followed time.Time) {
	saved := s.journal.readState()
	if saved.followed().Sub(followed) < historySlack {
		return
	}
	s.rememberPeers() // the first peers date the history anew, so they come first
	s.warnUnsavedState(s.journal.update(func(saved *state) {
		saved.Met = followed
		if followed.Before(saved.Since) {
			saved.Since = followed
		}
	}))
}
