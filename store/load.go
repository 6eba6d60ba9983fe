package store

import (
	"context"
	"fmt"
	"io/fs"
	"math"
	"slices"
	"time"
)

// replay rebuilds one log's part of the index. Other disks' logs are replayed meanwhile.
type replay struct {
	store *Store
	log   *log
	// duplicates holds this log's records of ids that another log has too. Most are deleted further on.
	duplicates map[id]slot
	tables     tableReader

	previous uint64 // the number of the segment before this one
	position uint64 // of the latest checkpoint
	placed   bool   // there has been one
	ceiling  uint64 // the position before the first loss, which may have taken marks with it
}

const noCeiling = math.MaxUint64

// load replays the disk's logs and finds its position.
func (d *disk) load() error {
	var mended []*log
	var duplicates []map[id]slot
	progress := &d.store.loader
	progress.total.Add(d.used.Load())
	for _, l := range d.logs() {
		r := replay{store: d.store, log: l, duplicates: map[id]slot{}, ceiling: noCeiling}
		for _, g := range slices.Clone(l.segments) {
			if err := r.segment(g); err != nil {
				return fmt.Errorf("%s: %w", g.name(), err)
			}
			if d.diskSlot.abandoned.Load() {
				return fs.ErrClosed
			}
			r.previous = g.number
			progress.replayed.Add(g.end)
		}
		if r.placed {
			d.position = min(d.position, r.position, r.ceiling)
		}
		if r.ceiling != noCeiling {
			mended = append(mended, l)
		}
		duplicates = append(duplicates, r.duplicates)
	}
	d.duplicates = duplicates
	for _, l := range mended {
		l.appendCheckpoint(checkpointMended)
	}
	return nil
}

func (r *replay) segment(g *segment) error {
	apply := func(offset uint32, e recordEntry) bool { r.apply(e, place{g.handle(), offset}); return true }
	// Replaying a segment's start a second time does no harm, so a table that breaks off needs no undoing.
	before := *r
	g.sealed = g.readSeal(&r.tables) && r.tables.each(g, new(tableCursor), apply) == nil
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
	t.mu.Lock()
	defer t.mu.Unlock()
	// Asked under the lock: whoever abandons the load then clears the index, shard by shard.
	ds := r.log.disk.diskSlot
	if ds.abandoned.Load() {
		return
	}
	ds.steps.Add(1)
	current := t.find(i.hash)
	// An id stays among the duplicates even if the other log has deleted its record since.
	if _, held := r.duplicates[i]; held || current != nil && !r.owns(current) {
		r.applyDuplicate(e, at)
		return
	}
	switch {
	case e.kind() >= kindObject:
		if t.full() {
			// The rest of the disks is probably like their start. Guessing saves most of the resizing.
			rest := float64(r.store.loader.total.Load()) / float64(r.store.loader.replayed.Load()+int64(at.offset)+1)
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

func (r *replay) owns(at *slot) bool {
	g := r.store.segmentAt(at.place)
	return g != nil && g.log == r.log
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
func (s *Store) resolveDuplicates(ctx context.Context) {
	for _, d := range s.inService() {
		for _, duplicates := range d.duplicates {
			for i, duplicate := range duplicates {
				if ctx.Err() != nil {
					return
				}
				s.resolveDuplicate(i, duplicate)
			}
		}
		d.duplicates = nil
	}
}

func (s *Store) resolveDuplicate(i id, duplicate slot) {
	if s.segmentAt(duplicate.place) == nil {
		return // its disk was emptied
	}
	t := &s.index[i.shard]
	var rival slot
	t.mu.Lock()
	if current := t.find(i.hash); current != nil {
		rival = *current
	}
	t.mu.Unlock()
	contested := rival != slot{}
	winner, loser := duplicate, rival
	if contested && s.validated(&duplicate) < s.validated(&rival) {
		winner, loser = rival, duplicate
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.set(winner)
	if g := s.segmentAt(loser.place); contested && g != nil {
		g.disk.amend(g.log, kindDelete, 0, i, loser.place)
	}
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
