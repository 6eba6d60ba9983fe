package store

import (
	"context"
	"slices"
)

// Sweep shows v every object that was stored before the call and still is. It reads tables, not bodies.
func (s *Store) Sweep(ctx context.Context, v Visitor) error {
	return s.SweepScope(ctx, Scope{Patterns: []string{"*"}}, v)
}

// SweepScope is Sweep for the objects in a scope. It may show v others too.
func (s *Store) SweepScope(ctx context.Context, scope Scope, v Visitor) error {
	p := pass{ctx: ctx, store: s, visitor: v, cursors: map[*segment]*tableCursor{}, listed: map[*disk]uint64{}}
	p.searcher.clues = s.terms().clues(scope)
	// The race: we list the segments, eviction carries an object from one that we have
	// yet to read into a new one, and we never see it. So we go on until a round sees nothing move.
	for {
		moves := s.moves.Load()
		for n := range s.disks {
			if d := s.disks[n].Load(); d != nil {
				p.disk(d)
			}
		}
		if ctx.Err() != nil || s.moves.Load() == moves {
			return ctx.Err()
		}
	}
}

// pass is one sweep of all disks. Its first round searches the runs; later ones read what has been appended since.
type pass struct {
	ctx      context.Context
	store    *Store
	visitor  Visitor
	listed   map[*disk]uint64          // the segments below this number have had their first round
	cursors  map[*segment]*tableCursor // of those that were still growing then
	searcher searcher
	tables   tableReader
	head     []byte
	object   Object
	seen     int
}

// growing is an unsealed segment at one moment.
type growing struct {
	runs []run
	open openRun
	upTo tableCursor
}

func (p *pass) disk(d *disk) {
	from, again := p.listed[d]
	d.mu.Lock()
	segments := slices.Concat(d.probation.segments, d.main.segments)
	p.listed[d] = d.nextNumber
	unsealed := map[*segment]*growing{}
	for _, l := range d.logs() {
		if n := len(l.segments); n > 0 && !l.segments[n-1].sealed {
			g := l.segments[n-1]
			unsealed[g] = &growing{g.runs, g.open, tableCursor{len(g.blocks), len(g.table)}}
		}
	}
	d.mu.Unlock()

	for _, g := range segments {
		var err error
		switch {
		case p.ctx.Err() != nil:
			return
		case again && p.cursors[g] != nil:
			err = p.tables.each(g, p.cursors[g], p.visit(g))
		case g.number < from:
		case unsealed[g] != nil:
			err = p.growingSegment(g, unsealed[g])
		default:
			err = p.runs(g, g.runs)
		}
		if err != nil && p.store.segmentAt(place{segment: g.handle()}) == g {
			p.objectsOf(g)
		}
	}
}

func (p *pass) growingSegment(g *segment, was *growing) error {
	p.cursors[g] = &was.upTo
	if err := p.runs(g, was.runs); err != nil {
		return err
	}
	offsets, told := p.searcher.inOpenRun(was.open.postings, was.open.objects)
	if told && p.records(g, offsets) {
		return nil
	}
	was.upTo = tableCursor{block: was.open.firstBlock}
	return p.tables.each(g, &was.upTo, p.visit(g))
}

func (p *pass) runs(g *segment, runs []run) error {
	for i := range runs {
		r := &runs[i]
		offsets, told := p.searcher.inRun(g, r)
		if told && p.records(g, offsets) {
			continue
		}
		if err := p.tables.eachBefore(g, &tableCursor{block: r.firstBlock}, r.end, p.visit(g)); err != nil || p.ctx.Err() != nil {
			return err
		}
	}
	return nil
}

// records shows the visitor the objects at some offsets, and reports whether all could be read.
func (p *pass) records(g *segment, offsets []uint32) bool {
	for _, offset := range offsets {
		e, ok := g.readEntry(&p.head, offset)
		if !ok {
			return false
		}
		p.show(g, offset, e)
	}
	return true
}

func (p *pass) visit(g *segment) func(uint32, recordEntry) bool {
	return func(offset uint32, e recordEntry) bool { return p.show(g, offset, e) }
}

// show reports whether the pass goes on.
func (p *pass) show(g *segment, offset uint32, e recordEntry) bool {
	if e.kind() != kindObject {
		return true
	}
	if _, ok := e.describe(&p.object); ok && p.visitor.Matches(&p.object) {
		p.store.applyAction(e.id(), place{g.handle(), offset}, &p.object, p.visitor)
	}
	p.seen++
	if p.seen%4096 != 0 {
		return true
	}
	g.disk.pace()
	return p.ctx.Err() == nil
}

// objectsOf reads the objects themselves, for a segment whose table cannot be read.
// Few of them are targets, so an unreadable one is waited for.
func (p *pass) objectsOf(g *segment) {
	for n := range p.store.index {
		for _, found := range p.store.index[n].selected(func(at *slot) bool { return at.segment == g.handle() && !at.isChunk() }) {
			err := retryTransient(p.ctx.Done(), func() error {
				_, err := p.store.trySweepID(id{uint16(n), found.hash()}, p.visitor)
				return err
			})
			if err != nil {
				return
			}
		}
	}
}
