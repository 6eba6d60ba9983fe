package stats

import "sort"

const (
	exactSeconds = 300  // how far back every second is kept
	coarseStep   = 15   // the step, in seconds, before that
	keptSeconds  = 3600 // how far back anything is kept
)

// mark is a running total as it was at the end of a second.
type mark struct {
	second int64
	total  Counts
}

// series is the past of one running total. Only changes are marked, so an idle
// vhost takes no room; a busy one takes about 540 marks.
type series struct{ exact, coarse []mark }

func (s *series) record(second int64, total Counts) {
	if total != s.at(second) {
		s.exact = append(s.exact, mark{second, total})
	}
	for len(s.exact) > 1 && s.exact[1].second < second-exactSeconds {
		oldest := s.exact[0]
		s.exact = s.exact[1:]
		if last := len(s.coarse) - 1; last >= 0 && s.coarse[last].second/coarseStep == oldest.second/coarseStep {
			s.coarse = s.coarse[:last]
		}
		s.coarse = append(s.coarse, oldest)
	}
	for len(s.coarse) > 1 && s.coarse[1].second < second-keptSeconds {
		s.coarse = s.coarse[1:]
	}
}

// at gives the last total that was marked by the end of a second.
func (s *series) at(second int64) Counts {
	for _, marks := range [...][]mark{s.exact, s.coarse} {
		if after := sort.Search(len(marks), func(i int) bool { return marks[i].second > second }); after > 0 {
			return marks[after-1].total
		}
	}
	return Counts{}
}

func (s *series) during(second int64) Counts { return s.at(second).minus(s.at(second - 1)) }
