package purge

// TrustedFrom is the lowest position of an entry that is not doubtful. It falls when the node has
// caught up, and rises with doubtBefore, so read it both before and after Position and take the higher.
func (s *Service) TrustedFrom() uint64 {
	if s.journal.caughtUp.Load() {
		return s.journal.doubted.Load()
	}
	return max(s.journal.doubted.Load(), s.journal.base)
}

// Trusts reports whether an entry fetched at a position may be used without revalidation.
func (s *Service) Trusts(position uint64) bool { return position >= s.TrustedFrom() }

// doubtBefore makes every entry fetched before a position doubtful, whatever catching up later shows.
// For a position yet to come it needs order. After an error the doubt is in force all the same, and is saved with the next change of the state.
func (s *Service) doubtBefore(position uint64) error {
	err := s.journal.doubt(position)
	if position > s.fences.Position() {
		// Or what is fetched from now on would be doubtful too.
		b := newBatch(nil, position)
		s.fences.activate(b)
		s.finish(b)
	}
	return err
}

func (j *Journal) doubt(position uint64) error {
	return j.update(func(*state) { j.doubted.Store(max(j.doubted.Load(), position)) })
}

// doubtAll makes all that is stored or being fetched doubtful for good.
func (s *Service) doubtAll() error {
	s.order.Lock()
	defer s.order.Unlock()
	return s.doubtBefore(s.fences.Position() + 1)
}

// LatestJournalled is the position of the last invalidation that this node has journalled.
func (s *Service) LatestJournalled() uint64 { return s.journal.latest.Load() }
