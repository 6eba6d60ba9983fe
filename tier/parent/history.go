package parent

import (
	"slices"
	"time"

	"tiercache/ring"
	"tiercache/ring/gossip"
)

const (
	maxGains = 8

	// together is how close two parents' starts are when their order says nothing:
	// after a restart of the whole cluster, the later one may have the full disk.
	together = time.Minute
)

// history is what a parent remembers of how it came by its keys. It is immutable,
// and all its times are on this node's clock.
type history struct {
	since   map[string]time.Time // when each parent first served, through its restarts
	gains   []gain               // newest first
	standIn standIn
}

// gain is a change of the ring that brought this parent keys while it was serving.
type gain struct {
	at     time.Time
	before *ring.Placement
	losers []string
}

// standIn is the standby that last held this parent's ring slot. A parent that was cut
// off never saw itself lose the slot, and knows of it only from the standby's metadata.
type standIn struct {
	name string
	at   time.Time
}

// next returns the history after a change of view. old is nil for the first.
func (h history) next(old, view *gossip.View, now time.Time) history {
	self := view.Self()
	next := history{since: map[string]time.Time{}, gains: h.gains, standIn: h.standIn}
	for _, m := range view.Members {
		since := h.since[m.Name]
		if !m.ServingSince.IsZero() && (since.IsZero() || m.ServingSince.Before(since)) {
			since = m.ServingSince
		}
		if m.Role == gossip.RoleParent && !since.IsZero() {
			next.since[m.Name] = since
		}
		if m.Standby && m.State == gossip.Alive && m.LastSlot == self.Name && stoodInSince(old, m) {
			next.standIn = standIn{m.Name, now}
		}
	}
	if old != nil && old.Self().Serving {
		if losers := view.Placement.Losers(old.Placement, self.Name); len(losers) > 0 {
			next.gains = append([]gain{{now, old.Placement, losers}}, h.gains[:min(len(h.gains), maxGains-1)]...)
		}
	}
	return next
}

// stoodInSince reports whether the standby held its last slot at, or at any time after, the old view.
func stoodInSince(old *gossip.View, standby gossip.Member) bool {
	if old == nil {
		return true
	}
	was, _ := old.Member(standby.Name)
	return was.Instance != standby.Instance || was.Claims != standby.Claims || was.Slot == standby.LastSlot
}

// warmth answers questions about a history at one moment.
type warmth struct {
	history
	self     gossip.Member
	view     *gossip.View
	newSince time.Time // what happened before it is no longer new
}

func (w warmth) isNew(parent string) bool { return w.since[parent].After(w.newSince) }

func (w warmth) alive(parent string) bool {
	m, known := w.view.Member(parent)
	return known && m.State == gossip.Alive && !m.Self
}

// warming reports whether any key of this parent may have a previous owner to ask.
func (w warmth) warming() bool {
	if w.self.Slot == "" {
		return false
	}
	if w.standIn.at.After(w.newSince) && w.alive(w.standIn.name) {
		return true
	}
	for _, g := range w.gains {
		if g.at.After(w.newSince) && slices.ContainsFunc(g.losers, w.alive) {
			return true
		}
	}
	return w.isNew(w.self.Name) && slices.ContainsFunc(w.view.Placement.Holders, w.mayPrecede)
}

// mayPrecede reports whether a parent served before this one, or about as early.
func (w warmth) mayPrecede(parent string) bool {
	return parent != w.self.Name && w.since[parent].Sub(w.since[w.self.Name]) < together
}

// previousOwners returns the parents that may hold a key of this one, likeliest first.
func (w warmth) previousOwners(hash uint64) []string {
	if owner, _ := w.view.Placement.Owner(hash); owner != w.self.Name {
		return nil
	}
	var owners []string
	add := func(parents ...string) {
		for _, parent := range parents {
			if w.alive(parent) && !slices.Contains(owners, parent) {
				owners = append(owners, parent)
			}
		}
	}
	if w.standIn.at.After(w.newSince) {
		add(w.standIn.name)
	}
	for _, g := range w.gains {
		if owner, _ := g.before.Owner(hash); g.at.After(w.newSince) {
			add(owner)
		}
	}
	if w.isNew(w.self.Name) {
		add(w.predecessors(hash)...)
	}
	return owners
}

// predecessors returns the parents that owned a key before this one joined. Going
// down the key's order, a parent has owned it if it is older than all before it.
//
// The first that is not new is the one to ask: the new ones have the key only if
// it was wanted in their short time. They follow, the latest owner first,
// with one among them that started too close to the others for its age to rule it out.
func (w warmth) predecessors(hash uint64) []string {
	placement := w.view.Placement
	var owners []string
	eldest, doubted := w.since[w.self.Name], false
	for _, slot := range placement.Ring.Order(hash)[1:] {
		parent := placement.Holders[slot]
		switch {
		case !w.isNew(parent):
			return slices.Insert(owners, 0, parent)
		case w.since[parent].Before(eldest):
			owners, eldest = append(owners, parent), w.since[parent]
		case !doubted && w.since[parent].Sub(eldest) < together:
			owners, doubted = append(owners, parent), true
		}
	}
	return owners
}
