package purge

// recentSet is a map that remembers at least its last limit keys, and at most twice as many.
type recentSet[K comparable, V any] struct {
	limit          int
	newer, earlier map[K]V
}

func (s *recentSet[K, V]) get(k K) (V, bool) {
	if v, found := s.newer[k]; found {
		return v, true
	}
	v, found := s.earlier[k]
	return v, found
}

func (s *recentSet[K, V]) put(k K, v V) {
	if s.newer == nil || len(s.newer) >= s.limit {
		s.age()
	}
	s.newer[k] = v
}

// age forgets what has not been put since the last time.
func (s *recentSet[K, V]) age() { s.newer, s.earlier = map[K]V{}, s.newer }
