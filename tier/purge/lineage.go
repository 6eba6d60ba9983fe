package purge

import (
	"errors"
	"maps"
	"slices"
	"time"
)

// A lineage tells one cluster's history from another's. It is a few random numbers: a node begins with one
// of its own, and nodes that meet pool theirs. Two nodes whose lineages have none in common are strangers.
//
// A stranger's pruned purges would cost every member its entries, though they were never meant for them. So the
// newcomer gives up its history before it offers any. Between two working clusters neither is the newcomer.
const maxLineage = 16

func (st *standing) isStrangerTo(other *standing) bool {
	shared := slices.ContainsFunc(st.Lineage, func(id uint64) bool { return slices.Contains(other.Lineage, id) })
	return !shared && !st.Provisional && !other.Provisional
}

// rank is lower for the newcomer.
func (st *standing) rank() int {
	switch {
	case !st.CaughtUp:
		return 0
	case !st.Company:
		return 1
	}
	return 2
}

// joinLineage reports whether this node and another now share a history.
func (s *Service) joinLineage(theirs *standing) bool {
	s.disowning.Lock()
	defer s.disowning.Unlock()
	ours := s.standingTowards("", "")
	if ours.isStrangerTo(theirs) {
		if ours.rank() < theirs.rank() {
			s.warnUnsavedState(s.startAfresh(theirs.Lineage))
			return true
		}
		if ours.rank() > theirs.rank() || !ours.CaughtUp {
			return false
		}
	}
	pooled := slices.Compact(slices.Sorted(slices.Values(slices.Concat(ours.Lineage, theirs.Lineage))))
	pooled = pooled[:min(len(pooled), maxLineage)] // the oldest, on which all come to agree
	if !slices.Equal(pooled, s.journal.readState().Lineage) {
		s.warnUnsavedState(s.journal.update(func(saved *state) { saved.Lineage = pooled }))
	}
	return true
}

// startAfresh makes this node a new member of another cluster.
func (s *Service) startAfresh(lineage []uint64) error {
	s.env.Log.Warn().Msg("this node's purge history is another cluster's; giving it up, and revalidating all that was stored")
	err := errors.Join(s.doubtAll(), s.disown())
	u, now := &s.startUp, time.Now()
	u.mu.Lock()
	u.gap = gap{current: now, heard: map[string]testimony{}}
	u.mu.Unlock()
	return errors.Join(err, s.journal.update(func(saved *state) {
		saved.Lineage, saved.Since, saved.Current, saved.ForgottenMembers = lineage[:min(len(lineage), maxLineage)], now, now, nil
	}))
}

// disown keeps the purges so far from other nodes. They stay in force here. This run's own
// are spared, since their callers may be waiting for the cluster, unless some have been pruned.
func (s *Service) disown() error {
	s.order.Lock()
	defer s.order.Unlock()
	if s.journal.hasPruned(s.issuer) {
		s.issuer, s.issued = newIssuer(), 0
	}
	return s.journal.disown(s.fences.Position(), s.issuer)
}

// prune also sees to it that a node which has never had a peer has no pruned purges to offer its first.
func (s *Service) prune() error {
	s.disowning.Lock()
	defer s.disowning.Unlock()
	err := s.journal.prune(s.env.Store.Position(), time.Now())
	if saved := s.journal.readState(); s.env.Peers != nil && len(saved.Peers) == 0 && len(saved.Pruned) > 0 {
		err = errors.Join(err, s.disown())
	}
	return err
}

func (j *Journal) hasPruned(issuer uint64) bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.issuers[issuer] != nil && j.issuers[issuer].prunedUpTo > 0
}

// disown takes the records up to a position, which must be the last, out of the vector, but for one issuer's.
func (j *Journal) disown(position, spared uint64) error {
	j.mu.Lock()
	maps.DeleteFunc(j.issuers, func(id uint64, _ *issuerState) bool { return id != spared })
	j.mu.Unlock()
	return j.update(func(saved *state) {
		saved.Disowned, saved.Spared, saved.Pruned, saved.Forgotten, saved.Alone = position, spared, nil, 0, false
	})
}

// isDisowned is for records that are read back at a start.
func (saved *state) isDisowned(r *journalRecord) bool {
	return r.position <= saved.Disowned && r.issuer != saved.Spared
}
