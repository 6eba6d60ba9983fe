package store

import (
	"fmt"
	"math"
	"slices"
	"time"
)

// replay rebuilds one log's part of the index. It runs before the store is shared, and takes no locks.
type replay struct {
	store *Store
	log   *log
	// duplicates holds this log's records of ids that another log has too. Most are deleted further on.
	duplicates map[id]slot
	tables     tableReader

	replayed int64  // the disk's bytes before this segment
	previous uint64 // the number of the segment before this one
	position uint64 // of the latest checkpoint
	placed   bool   // there has been one
	ceiling  uint64 // the position before the first loss, which may have taken marks with it
}

const noCeiling = math.MaxUint64

// load replays the disk's logs and finds its position.
func (d *disk) load() error {
	var mended []*log
	var replayed int64
	for _, l := range d.logs() {
		r := replay{store: d.store, log: l, duplicates: map[id]slot{}, ceiling: noCeiling}
		for _, g := range slices.Clone(l.segments) {
			r.replayed, replayed = replayed, replayed+g.end
			if err := r.segment(g); err != nil {
				return fmt.Errorf("%s: %w", g.name(), err)
			}
			r.previous = g.number
		}
		if r.placed {
			d.position = min(d.position, r.position, r.ceiling)
		}
		if r.ceiling != noCeiling {
			mended = append(mended, l)
		}
		d.store.duplicates = append(d.store.duplicates, r.duplicates)
	}
	for _, l := range mended {
		l.appendCheckpoint(checkpointMended)
	}
	return nil
}

func (r *replay) segment(g *segment) error {
	apply := func(offset uint32, e recordEntry) bool { r.apply(e, place{g.handle(), offset}); return true }
	// Replaying a segment's start a second time does no harm, so a table that breaks off needs no undoing.
	before := *r
	g.sealed = g.readSeal() && r.tables.each(g, new(tableCursor), apply) == nil
	if g.sealed {
		return nil
	}
	*r, g.blocks, g.runs = before, nil, nil
	relist := func(offset uint32, e recordEntry) {
		apply(offset, e)
		g.list(offset, e)
	}
	// The new table keeps each loss, in case we die again before the purges have been repeated.
	hole := func() { relist(0, checkpointEntry(checkpointHole, 0, 0)) }
	if g.end < headerSize {
		g.put(make([]byte, headerSize-g.end))
	}
	if err := g.scan(relist, hole); err != nil {
		return err
	}
	hole() // its end may be missing
	g.seal()
	return nil
}

func (r *replay) checkpoint(e recordEntry) {
	flavour := e.marks()
	switch {
	case flavour == checkpointMended:
		r.ceiling = noCeiling
	case r.placed && (flavour == checkpointHole || flavour == checkpointOpening && e.link() != r.previous):
		r.ceiling = min(r.ceiling, r.position)
	}
	if flavour != checkpointHole {
		r.position, r.placed = e.id().hash, true
	}
}

func (r *replay) apply(e recordEntry, at place) {
	i := e.id()
	if e.kind() == kindCheckpoint {
		r.checkpoint(e)
		return
	}
	if !r.placed {
		r.ceiling, r.placed = 0, true // the log's first checkpoint is lost, so any purge may be missing
	}
	t := &r.store.index[i.shard]
	current := t.find(i.hash)
	if current != nil && r.store.segmentAt(current.place).log != r.log {
		r.applyDuplicate(e, at)
		return
	}
	switch {
	case e.kind() >= kindObject:
		if t.full() {
			// The rest of the disk is probably like its start. Guessing saves most of the resizing.
			rest := float64(r.log.disk.used.Load()) / float64(r.replayed+int64(at.offset)+1)
			t.resize(int(float64(t.used) * min(max(rest, 1.2), 8)))
		}
		t.set(newSlot(e, at))
	case current == nil:
	case e.kind() == kindMark && e.link() == current.link():
		current.setMarks(e.marks())
	default: // a deletion, or the mark of a lost record that had replaced this one
		t.remove(i.hash)
	}
}

func (r *replay) applyDuplicate(e recordEntry, at place) {
	switch held, found := r.duplicates[e.id()]; {
	case e.kind() >= kindObject:
		r.duplicates[e.id()] = newSlot(e, at)
	case found && e.kind() == kindMark && e.link() == held.link():
		held.setMarks(e.marks())
		r.duplicates[e.id()] = held
	default:
		delete(r.duplicates, e.id())
	}
}

// resolveDuplicates leaves each id one record. Two remain after a crash in the middle of an
// eviction, or when a disk returns that was out while the object was stored anew.
func (s *Store) resolveDuplicates() {
	for _, duplicates := range s.duplicates {
		for i, duplicate := range duplicates {
			t := &s.index[i.shard]
			loser := duplicate
			if s.segmentAt(duplicate.place) == nil {
				continue // its disk was emptied or left out
			}
			if current := t.find(i.hash); current == nil {
				t.set(duplicate)
				continue
			} else if s.validated(&duplicate) >= s.validated(current) {
				loser = *current
				t.set(duplicate)
			}
			if g := s.segmentAt(loser.place); g != nil {
				g.disk.amend(g.log, kindDelete, 0, i, loser.place)
			}
		}
	}
	s.duplicates = nil
}

func (s *Store) validated(at *slot) int64 {
	it, err := s.read(at)
	if err != nil {
		return math.MinInt64
	}
	return it.Validated
}

// staleSince is the sweep for store.freshness.
type staleSince time.Time

func (t staleSince) Matches(o *Object) bool     { return o.Validated < time.Time(t).UnixMilli() }
func (staleSince) Decide(*Object, Marks) Action { return Action{Delete: true} }
