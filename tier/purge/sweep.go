package purge

import (
	"cmp"
	"slices"
	"strings"
	"sync/atomic"

	"tiercache/store"
)

// batch is the invalidations that were activated together.
type batch struct {
	fences []*fence
	ends   uint64        // its last position
	done   chan struct{} // closed once it has been swept
	swept  bool          // guarded by the lock of Fences
}

// fence is a record in force, with the count of what it has marked here.
type fence struct {
	*journalRecord
	*tally
}

type tally struct {
	count, size atomic.Int64
	done        <-chan struct{}
}

func newBatch(records []*journalRecord, ends uint64) *batch {
	b := &batch{ends: ends, done: make(chan struct{})}
	for _, r := range records {
		if !r.void {
			b.fences = append(b.fences, &fence{r, &tally{done: b.done}})
		}
	}
	return b
}

// sweep marks the URLs of an activated batch at once. Patterns and tags need a pass over
// the whole store, which they share with whatever else is waiting for one.
func (s *Service) sweep(b *batch) {
	needsPass := false
	for _, f := range b.fences {
		for _, group := range f.groups() {
			awaitCommits(s.fences.gate(group))
			s.env.Store.SweepGroup(group, &groupSweep{marker{s, []*fence{f}}, group})
		}
		needsPass = needsPass || f.reset || f.tag != "" || len(f.patterns) > 0
	}
	if !needsPass {
		s.finish(b)
		return
	}
	s.mu.Lock()
	s.awaitingPass = append(s.awaitingPass, b)
	s.mu.Unlock()
	signal(s.passWanted)
}

func (s *Service) finish(b *batch) {
	s.fences.retire(b)
	close(b.done)
}

// passLoop runs the passes over the whole store, one at a time.
func (s *Service) passLoop() {
	for {
		select {
		case <-s.passWanted:
		case <-s.ctx.Done():
			return
		}
		s.mu.Lock()
		batches := s.awaitingPass
		s.awaitingPass, s.inPass = nil, batches
		s.mu.Unlock()
		if len(batches) == 0 {
			continue
		}
		for i := range s.fences.gates {
			awaitCommits(&s.fences.gates[i])
		}
		if s.env.Store.Sweep(s.ctx, newPass(s, batches)) != nil {
			return // the node is stopping; the journal has them for its next start
		}
		for _, b := range batches {
			s.finish(b)
		}
		s.mu.Lock()
		s.inPass = nil
		s.mu.Unlock()
	}
}

// maxEarlyFences bounds what a request does for the sake of a count.
const maxEarlyFences = 256

// SweepEarly marks and counts a group that a request is about to replace, before a pass that would then miss it.
func (s *Service) SweepEarly(group string) {
	s.mu.Lock()
	var batches []*batch
	room := maxEarlyFences
	for _, waiting := range [...][]*batch{s.inPass, s.awaitingPass} {
		for _, b := range waiting[:min(len(waiting), room)] {
			if len(b.fences) <= room {
				batches, room = append(batches, b), room-len(b.fences)
			}
		}
	}
	s.mu.Unlock()
	if len(batches) > 0 {
		s.env.Store.SweepGroup(group, newPass(s, batches))
	}
}

// marker decides what some fences do to an object that they match.
type marker struct {
	service *Service
	matched []*fence
}

// Decide counts the object for the first fence that changes what it is.
func (m *marker) Decide(o *store.Object, marks store.Marks) store.Action {
	var retimed *fence
	for _, f := range m.matched {
		before := marks
		switch f.command {
		case HardPurge:
			f.add(o.Size)
			return store.Action{Delete: true}
		case ExpireAfter:
			retimed = f
			continue
		case Purge:
			marks |= Purged
		case Expire:
			marks |= Expired
		}
		if before&Purged == 0 && marks != before {
			f.add(o.Size)
		}
		marks &^= ServedStale
	}
	action := store.Action{Marks: marks}
	if retimed != nil && marks&(Purged|Expired) == 0 {
		action.Then = func() { m.service.retime(o, retimed) }
	}
	return action
}

func (t *tally) add(size int64) {
	t.count.Add(1)
	t.size.Add(size)
}

// retime asks the fences for the deadline, since a later expireafter may have been swept first.
func (s *Service) retime(o *store.Object, f *fence) {
	s.retiming.Lock()
	defer s.retiming.Unlock()
	deadline := s.fences.Check(o.Key.Group, o.Tags, f.position-1, s.fences.Position()).Deadline
	k := store.Key{Group: strings.Clone(o.Key.Group), Member: strings.Clone(o.Key.Member)}
	if !deadline.IsZero() && s.env.Retime(k, o.Version, deadline) {
		f.add(o.Size)
	}
}

type groupSweep struct {
	marker
	group string
}

func (g *groupSweep) Matches(o *store.Object) bool {
	return o.Key.Group == g.group && o.Position < g.matched[0].position
}

// pass is a sweep of the whole store for patterns and tags.
type pass struct {
	marker
	patterns patternSet[*fence]
	tags     map[tagName][]*fence
}

func newPass(s *Service, batches []*batch) *pass {
	p := &pass{marker: marker{service: s}, tags: map[tagName][]*fence{}}
	for _, b := range slices.SortedFunc(slices.Values(batches), func(a, b *batch) int { return cmp.Compare(a.ends, b.ends) }) {
		for _, f := range b.fences {
			for _, name := range f.tagNames() {
				p.tags[name] = append(p.tags[name], f)
			}
			for _, pattern := range f.groupPatterns() {
				p.patterns.add(pattern, f.position, f)
			}
		}
	}
	return p
}

func (p *pass) Matches(o *store.Object) bool {
	p.matched = p.matched[:0]
	p.patterns.match(o.Key.Group, o.Position, func(_ uint64, f *fence) { p.matched = append(p.matched, f) })
	if len(p.tags) > 0 {
		for _, tag := range o.Tags {
			p.matchTag(tagName{"", tag}, o.Position)
			p.matchTag(tagName{vhostOf(o.Key.Group), tag}, o.Position)
		}
	}
	if len(p.matched) > 1 {
		slices.SortFunc(p.matched, func(a, b *fence) int { return cmp.Compare(a.position, b.position) })
	}
	return len(p.matched) > 0
}

func (p *pass) matchTag(name tagName, position uint64) {
	for _, f := range p.tags[name] {
		if f.position > position {
			p.matched = append(p.matched, f)
		}
	}
}
