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
// Position()+1 takes in all that is stored or being fetched; for that, the caller must not hold order.
// After an error the doubt is in force all the same, and is saved with the next change of the state.
func (s *Service) doubtBefore(position uint64) error {
	s.journal.doubt(position)
	if position > s.fences.Position() {
		s.advanceTo(position) // or what is fetched from now on would be doubtful too
	}
	return s.journal.update(func(*state) {})
}

func (j *Journal) doubt(position uint64) {
	for {
		before := j.doubted.Load()
		if before >= position || j.doubted.CompareAndSwap(before, position) {
			return
		}
	}
}

// advanceTo moves the position on without an invalidation.
func (s *Service) advanceTo(position uint64) {
	s.order.Lock()
	b := newBatch(nil, max(position, s.fences.Position()))
	s.fences.activate(b)
	s.order.Unlock()
	s.finish(b)
}
