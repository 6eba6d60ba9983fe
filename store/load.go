package store

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"slices"
	"time"
)

const (
	lockName = "tiercache.lock"
	// discardName exists while a disk is being emptied, so that a crash cannot leave half of it to be believed.
	discardName = "tiercache.discard"
)

// open locks the directory and finds its segments, reading only their headers.
// It reports whether they must not be used. An unknown format is an error, before anything is touched.
func (d *disk) open() (unusable string, err error) {
	if err := d.fs.MkdirAll(d.path); err != nil {
		return "", err
	}
	if d.lock, err = d.fs.Lock(d.pathOf(lockName)); err != nil {
		d.lock = nil
		return "", err
	}
	names, err := d.fs.List(d.path)
	if err != nil {
		return "", err
	}
	slices.Sort(names)
	for _, name := range names {
		if name == discardName {
			unusable = "it was being emptied"
		} else if logName, number, ours := parseSegmentName(name); ours {
			foreign, err := d.openSegment(logName, number)
			if err != nil {
				return "", fmt.Errorf("%s: %w", name, err)
			}
			if foreign {
				unusable = "it belongs to another purge journal"
			}
		}
	}
	return unusable, nil
}

func (d *disk) openSegment(logName string, number uint64) (foreign bool, err error) {
	l := &d.main
	if logName == probationName {
		l = &d.probation
	}
	g := l.newSegment(number)
	file, err := d.fs.Open(d.pathOf(g.name()))
	if err != nil {
		return false, err
	}
	g.file, g.dirty = file, true // after a kill it may be in the page cache alone
	g.end, err = file.Size()
	g.written.Store(g.end)
	if l.adopt(g); err != nil {
		return false, err
	}
	header := make([]byte, headerSize)
	n, err := file.ReadAt(header, 0)
	if err != nil && !errors.Is(err, io.EOF) {
		return false, err
	}
	if foreign, err = checkHeader(header[:n], d.store.owner); g.end > math.MaxUint32 {
		return true, err
	}
	return foreign, err
}

// wipe removes the disk's segments, which must be closed, and no other file.
func (d *disk) wipe() error {
	if marker, err := d.fs.Create(d.pathOf(discardName)); err == nil {
		marker.Close()
		_ = d.fs.SyncDir(d.path) // a disk that fails here is emptied as far as it allows
	}
	names, err := d.fs.List(d.path)
	if err != nil {
		return err
	}
	slices.Sort(names)
	for _, name := range names {
		if _, _, ours := parseSegmentName(name); ours {
			if err := d.fs.Remove(d.pathOf(name)); err != nil {
				return err
			}
		}
	}
	if err := d.fs.SyncDir(d.path); err != nil {
		return err
	}
	if err := d.fs.Remove(d.pathOf(discardName)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return d.fs.SyncDir(d.path)
}

// replay rebuilds one log's part of the index. It runs before the store is shared, and takes no locks.
type replay struct {
	store *Store
	log   *log
	// contested holds this log's records of ids that another log has too. Most are deleted further on.
	contested map[id]slot
	tables    tableReader

	position uint64 // of the latest checkpoint
	placed   bool   // there has been one
	ceiling  uint64 // the position before the first damage, which may have taken marks with it
}

// load replays the disk's logs and finds its position.
func (d *disk) load() error {
	for _, l := range d.logs() {
		r := replay{store: d.store, log: l, contested: map[id]slot{}, ceiling: math.MaxUint64}
		for _, g := range slices.Clone(l.segments) {
			if err := r.segment(g); err != nil {
				return fmt.Errorf("%s: %w", g.name(), err)
			}
		}
		if r.placed {
			d.position = min(d.position, r.position, r.ceiling)
		}
		d.store.contests = append(d.store.contests, r.contested)
	}
	return nil
}

func (r *replay) segment(g *segment) error {
	apply := func(offset uint32, e entry) bool { r.apply(e, place{g.handle(), offset}); return true }
	// Replaying a segment's start a second time does no harm, so a table that breaks off needs no undoing.
	if g.sealed = g.readSeal() && r.tables.each(g, new(tableCursor), apply) == nil; g.sealed {
		return nil
	}
	g.blocks = nil
	early := false // damage before the log's first checkpoint
	err := g.scan(func(offset uint32, e entry) {
		if early {
			r.ceiling, r.placed = 0, true
		}
		apply(offset, e)
		g.list(offset, e)
	}, func() {
		if early = !r.placed; r.placed {
			r.ceiling = min(r.ceiling, r.position)
		}
	})
	if err == nil && g.end < headerSize {
		g.put(make([]byte, headerSize-g.end))
	}
	g.seal()
	return err
}

func (r *replay) apply(e entry, at place) {
	i := e.id()
	if e.kind() == kindCheckpoint {
		r.position, r.placed = i.hash, true
		return
	}
	t := &r.store.index[i.shard]
	current := t.find(i.hash)
	if current != nil && r.store.segmentAt(current.place).log != r.log {
		r.applyContested(e, at)
		return
	}
	switch {
	case e.kind() >= kindObject:
		t.set(newSlot(e, at))
	case current == nil:
	case e.kind() == kindMark:
		current.setMarks(e.marks())
	default:
		t.remove(i.hash)
	}
}

func (r *replay) applyContested(e entry, at place) {
	switch held, found := r.contested[e.id()]; {
	case e.kind() >= kindObject:
		r.contested[e.id()] = newSlot(e, at)
	case found && e.kind() == kindMark:
		held.setMarks(e.marks())
		r.contested[e.id()] = held
	default:
		delete(r.contested, e.id())
	}
}

// settleContests leaves each id one record. Two remain after a crash in the middle of an
// eviction, or when a disk returns that was out while the object was stored anew.
func (s *Store) settleContests() {
	for _, contested := range s.contests {
		for i, rival := range contested {
			t := &s.index[i.shard]
			loser := rival
			if current := t.find(i.hash); current == nil {
				t.set(rival)
				continue
			} else if s.validated(&rival) >= s.validated(current) {
				loser = *current
				t.set(rival)
			}
			if g := s.segmentAt(loser.place); g != nil {
				g.disk.amend(g.log, kindDelete, 0, i)
			}
		}
	}
	s.contests = nil
	s.forgetWhere(func(at *slot) bool { return s.segmentAt(at.place) == nil })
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
func (staleSince) Judge(*Object, Marks) Verdict { return Verdict{Delete: true} }
