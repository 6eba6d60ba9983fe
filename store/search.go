package store

import "slices"

const (
	// enoughNarrowed: with no more candidates than this, another term's page is not worth reading.
	enoughNarrowed = 2
	// maxOpenLookups bounds the terms sought in unsorted postings, past which their blocks are cheaper to read.
	maxOpenLookups = 64
)

// searcher finds the records that some clues may mean, one run at a time.
type searcher struct {
	clues []clue

	segment *segment
	run     *run
	open    []posting      // in place of pages, for the run that is still growing
	lookups int            // in open
	pages   map[int][]byte // those of the run that have been read
	spare   [][]byte

	found, narrowed, listed []uint32
}

// inRun lists the offsets of the candidates in ascending order. If it cannot tell, the run's blocks must be read.
func (s *searcher) inRun(g *segment, r *run) (offsets []uint32, told bool) {
	s.segment, s.run, s.open = g, r, nil
	return s.search()
}

// inOpenRun is inRun for postings that are in no run yet.
func (s *searcher) inOpenRun(postings []posting, objects int) (offsets []uint32, told bool) {
	if len(postings) == 0 {
		return nil, objects == 0
	}
	s.run, s.open, s.lookups = &run{objects: objects}, postings, 0
	return s.search()
}

func (s *searcher) search() (offsets []uint32, told bool) {
	if s.run.objects == 0 {
		return nil, true
	}
	defer s.forgetPages()
	s.found = s.found[:0]
	for _, c := range s.clues {
		if s.ruledOut(c) {
			continue
		}
		if !s.narrow(c) || !s.run.fewEnough(len(s.found)+len(s.narrowed)) {
			return nil, false
		}
		s.found = append(s.found, s.narrowed...)
	}
	slices.Sort(s.found)
	return slices.Compact(s.found), true
}

func (s *searcher) ruledOut(c clue) bool {
	for _, t := range c {
		if s.open == nil && !s.run.mayHave(t) {
			return true
		}
	}
	return false
}

// narrow intersects the postings of a clue's terms, and reports whether any of them could be listed.
func (s *searcher) narrow(c clue) (told bool) {
	for _, t := range c {
		s.listed = s.listed[:0]
		switch {
		case !s.list(t):
			continue
		case told:
			s.narrowed = slices.DeleteFunc(s.narrowed, func(offset uint32) bool {
				_, both := slices.BinarySearch(s.listed, offset)
				return !both
			})
		default:
			s.narrowed, told = append(s.narrowed[:0], s.listed...), true
		}
		if len(s.narrowed) <= enoughNarrowed {
			break
		}
	}
	return told
}

// list fills s.listed with a term's offsets, and reports whether those are all.
func (s *searcher) list(t term) bool {
	if s.open != nil {
		return s.listOpen(t)
	}
	r := s.run
	if _, common := slices.BinarySearch(r.common, t); common || r.summary.size == 0 {
		return false
	}
	first, _ := slices.BinarySearch(r.pageStarts, t)
	for n := max(first-1, 0); n < len(r.pageStarts) && r.pageStarts[n] <= t; n++ {
		page, err := s.page(n)
		if err != nil {
			return false
		}
		for ; len(page) >= postingSize; page = page[postingSize:] {
			if p := posting(le.Uint64(page)); p.term() == t {
				s.listed = append(s.listed, p.offset())
			}
		}
	}
	return true
}

func (s *searcher) listOpen(t term) bool {
	s.lookups++
	if s.lookups > maxOpenLookups {
		return false
	}
	for _, p := range s.open {
		if p.term() != t {
			continue
		}
		s.listed = append(s.listed, p.offset())
		if !s.run.fewEnough(len(s.listed)) {
			return false
		}
	}
	return true
}

const pageHead = frameSize + payloadHead

func (s *searcher) page(n int) ([]byte, error) {
	if record, read := s.pages[n]; read {
		return record[pageHead:], nil
	}
	if len(s.spare) == 0 {
		s.spare = append(s.spare, make([]byte, pageRecord))
	}
	size := pageHead + min(s.run.postings-n*pagePostings, pagePostings)*postingSize
	record := s.spare[len(s.spare)-1][:size]
	page, err := s.segment.readTable(record, s.run.pagesAt+uint32(n*pageRecord))
	if err != nil {
		return nil, err
	}
	if s.pages == nil {
		s.pages = map[int][]byte{}
	}
	s.pages[n], s.spare = record, s.spare[:len(s.spare)-1]
	return page, nil
}

func (s *searcher) forgetPages() {
	if len(s.pages) == 0 {
		return
	}
	for _, record := range s.pages {
		s.spare = append(s.spare, record)
	}
	clear(s.pages)
}
