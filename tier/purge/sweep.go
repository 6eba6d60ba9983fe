package purge

import (
	"cmp"
	"slices"
	"strings"

	"tiercache/store"
)

// sweep marks the URLs of an activated batch at once. Patterns and tags need a pass over
// the store's segments, which they share with whatever else is waiting for one.
func (s *Service) sweep(b *batch) {
	if s.putOff(b) {
		return
	}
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
	var abandoned []*batch
	if len(s.awaitingPass) > maxAwaitingPass {
		abandoned, s.awaitingPass = s.awaitingPass, nil
	}
	s.mu.Unlock()
	s.abandon(abandoned)
	signal(s.passWanted)
}

// maxAwaitingPass bounds the calls that pile up behind a pass which waits for a disk.
const maxAwaitingPass = 100_000

// abandon has all that is stored revalidated, in place of sweeping some batches.
func (s *Service) abandon(batches []*batch) {
	if len(batches) == 0 {
		return
	}
	s.env.Log.Warn().Int("calls", len(batches)).Msg("too many purges wait for a disk; every entry will be revalidated")
	last := slices.MaxFunc(batches, func(a, b *batch) int { return cmp.Compare(a.ends, b.ends) })
	// While the doubt is not on disk the batches must stay, or a checkpoint would pass them.
	if err := s.doubtBefore(last.ends); err != nil {
		s.mu.Lock()
		s.awaitingPass = append(s.awaitingPass, batches...)
		s.mu.Unlock()
		return
	}
	for _, b := range batches {
		s.finish(b)
	}
}

func (s *Service) finish(b *batch) {
	s.fences.retire(b)
	close(b.done)
}

// passLoop runs the passes, one at a time.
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
		p := newPass(s, batches)
		if s.env.Store.SweepScope(s.ctx, p.scope, p) != nil {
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
	deadline := s.fences.CheckStored(o.Key.Group, o.Tags, f.position-1, s.fences.Position()).Deadline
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

// pass is a sweep for patterns and tags.
type pass struct {
	marker
	patterns patternSet[*fence]
	tags     map[tagName][]*fence
	scope    store.Scope
}

func newPass(s *Service, batches []*batch) *pass {
	p := &pass{marker: marker{service: s}, tags: map[tagName][]*fence{}}
	for _, b := range slices.SortedFunc(slices.Values(batches), func(a, b *batch) int { return cmp.Compare(a.ends, b.ends) }) {
		for _, f := range b.fences {
			for _, name := range f.tagNames() {
				if p.tags[name] == nil {
					p.scope.Tags = append(p.scope.Tags, name.tag)
				}
				p.tags[name] = append(p.tags[name], f)
			}
			for _, pattern := range f.groupPatterns() {
				p.patterns.add(pattern, f.position, f)
				p.scope.Patterns = append(p.scope.Patterns, storePattern(pattern))
			}
		}
	}
	slices.Sort(p.scope.Patterns)
	p.scope.Patterns = slices.Compact(p.scope.Patterns)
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
