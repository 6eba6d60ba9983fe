package store

import (
	"errors"
	"io/fs"
	"math/rand/v2"
	"time"

	"tiercache/store/bytesview"
)

// admitOneIn is the chance of an object that is read from disk to enter a full RAM
// tier. Hot objects get in soon enough, and a scan neither flushes it nor churns the heap.
const admitOneIn = 32

// newShare: an object that has yet to be hit enters the RAM tier only while that
// holds less than one part in this many of store.memory. Most are never asked for again.
const newShare = 8

var errChanged = errors.New("the object has changed")

// Get returns the object under k. A hit in RAM takes no lock and allocates nothing.
func (s *Store) Get(k Key) (*Object, Marks, bool) {
	i := s.objectID(k)
	it := s.hot.find(i)
	if it != nil {
		it.touch()
	} else if !s.Loading() {
		it, _, _ = s.fetch(i, true)
	}
	if it == nil || it.Key != k {
		return nil, 0, false
	}
	return &it.Object, Marks(it.marks.Load()), true
}

// GetFromRAM is Get for a caller that must not wait for a disk.
func (s *Store) GetFromRAM(k Key) (*Object, Marks, bool) {
	it := s.hot.find(s.objectID(k))
	if it == nil || it.Key != k {
		return nil, 0, false
	}
	it.touch()
	return &it.Object, Marks(it.marks.Load()), true
}

// InRAM reports whether Get would need no disk.
func (s *Store) InRAM(k Key) bool {
	it := s.hot.find(s.objectID(k))
	return it != nil && it.Key == k
}

// Has asks the index alone. After a Get that missed, true means that the object could not be read just then.
func (s *Store) Has(k Key) bool {
	i := s.objectID(k)
	t := &s.index[i.shard]
	t.mu.Lock()
	defer t.mu.Unlock()
	current := t.find(i.hash)
	return current != nil && !current.isChunk()
}

// fetch returns an id's object and where it lay, or nil. A damaged record is dropped. An error is
// transient: the record is still at that place, unread. Only a hit counts towards keeping the object.
func (s *Store) fetch(i id, hit bool) (*item, place, error) {
	t := &s.index[i.shard]
	for {
		t.mu.Lock()
		current := t.find(i.hash)
		if current == nil || current.isChunk() {
			t.mu.Unlock()
			return nil, place{}, nil
		}
		if hit {
			current.setHits(current.hits() + 1)
		}
		found, it := *current, s.hot.find(i)
		t.mu.Unlock()
		if it != nil {
			return it, found.place, nil
		}
		it, err := s.read(&found)
		if isTransient(err) {
			return nil, found.place, err
		}
		if err != nil {
			s.drop(i, found.place)
			continue // it may only have moved
		}
		if hit && (s.hotRoom() >= it.cost() || rand.Uint32N(admitOneIn) == 0) {
			s.promote(it, found.place)
		}
		return it, found.place, nil
	}
}

// read takes a record from its disk. The object's strings share one allocation.
func (s *Store) read(at *slot) (*item, error) {
	g := s.segmentAt(at.place)
	if g == nil {
		return nil, fs.ErrClosed
	}
	e, payload, err := g.readRecordSoon(make([]byte, at.size()), at.offset)
	if err != nil {
		return nil, err
	}
	it := &item{id: e.id()}
	metaSize, ok := e.describe(&it.Object)
	if !ok || it.id.hash != at.hash() {
		return nil, errDamaged
	}
	it.Meta, it.Body = bytesview.String(payload[:metaSize]), bytesview.String(payload[metaSize:])
	it.marks.Store(uint32(at.marks()))
	return it, nil
}

// promote puts an object that was read into the RAM tier, unless it changed during the read.
func (s *Store) promote(it *item, at place) {
	t := &s.index[it.id.shard]
	t.mu.Lock()
	if current := t.find(it.id.hash); current != nil && current.place == at && s.hot.find(it.id) == nil {
		it.marks.Store(uint32(current.marks()))
		s.hot.add(it)
	}
	t.mu.Unlock()
	s.trimHot()
}

// Put stores o, whose strings it keeps. If it fails, what was under the key is gone too.
func (s *Store) Put(o *Object, m Marks) error {
	if s.Loading() {
		return errLoading
	}
	err := s.Offer(o, m)
	if err != nil {
		i := s.objectID(o.Key)
		t := &s.index[i.shard]
		t.mu.Lock()
		s.erase(t, i)
		t.mu.Unlock()
	}
	return err
}

// Offer is Put, except that a failure leaves what was under the key.
func (s *Store) Offer(o *Object, m Marks) error {
	if s.Loading() {
		return errLoading
	}
	w := s.objectWrite(o, m)
	return s.write(&w)
}

// Rewrite replaces the object of o's key and version, if that has the expected marks.
func (s *Store) Rewrite(o *Object, expect, set Marks) bool {
	if s.Loading() {
		return false
	}
	w := s.objectWrite(o, set)
	for {
		it, at, _ := s.fetch(w.owner, false)
		if it == nil || it.Key != o.Key || it.Version != o.Version || Marks(it.marks.Load()) != expect {
			return false
		}
		w.only, w.expect, w.moves = &at, expect, it.Position == o.Position
		if err := s.write(&w); !errors.Is(err, errChanged) {
			return err == nil
		}
	}
}

// Delete removes the object under k if it is of that version, or cannot be read and so may be. Its chunks age out.
func (s *Store) Delete(k Key, version uint64) bool {
	if s.Loading() {
		return false
	}
	for i := s.objectID(k); ; {
		it, at, err := s.fetch(i, false)
		if err == nil && (it == nil || it.Key != k || it.Version != version) {
			return false
		}
		if s.drop(i, at) {
			return true
		}
	}
}

// pendingWrite is a record and the terms on which it is stored.
type pendingWrite struct {
	record
	object Object // empty for a chunk
	owner  id     // the object's
	ghost  uint64
	offset int64 // roughly that of a chunk in its object

	only   *place // it may replace only the record there, with the marks of expect
	expect Marks
	moves  bool // a sweep that is under way must still see it
}

func (s *Store) objectWrite(o *Object, m Marks) pendingWrite {
	i := s.objectID(o.Key)
	return pendingWrite{record: objectRecord(kindObject, m, i, o), object: *o, owner: i, ghost: ghostID(i, kindObject, 0)}
}

func (s *Store) write(w *pendingWrite) error {
	if len(w.entry) > maxEntry || len(w.meta)+len(w.body) > maxPayload {
		return errTooLarge
	}
	var deadline time.Time
	for {
		d, progress, err := s.tryWrite(w)
		switch {
		case err == nil:
			s.trimHot()
			return nil
		case errors.Is(err, errDiskOut) && d != s.fallback:
			continue // the next try picks another
		case progress == nil:
			return err
		case deadline.IsZero():
			deadline = time.Now().Add(roomTimeout)
		}
		if !d.await(progress, deadline) {
			s.refused.Add(1)
			return err
		}
	}
}

func (s *Store) tryWrite(w *pendingWrite) (*disk, <-chan struct{}, error) {
	i := w.entry.id()
	t := &s.index[i.shard]
	t.mu.Lock()
	defer t.mu.Unlock()
	old := t.find(i.hash)
	if w.only != nil && (old == nil || old.place != *w.only || old.marks() != w.expect) {
		return nil, nil, errChanged
	}
	d, l := s.destination(w, old)
	at, progress, err := d.admit(l, &w.record, w.ghost)
	if err != nil {
		return d, progress, err
	}
	stored := newSlot(w.entry, at)
	if old != nil {
		stored.setHits(old.hits())
	}
	replaced := s.hot.remove(i)
	if replaced != nil {
		stored.setHits(stored.hits() + replaced.hits.Load())
	}
	t.set(stored)
	if !stored.isChunk() && (replaced != nil || s.hot.bytes.Load() < s.options.Memory/newShare) {
		it := &item{id: i, Object: w.object}
		it.marks.Store(uint32(stored.marks()))
		s.hot.add(it)
	}
	if w.moves {
		s.moves.Add(1)
	}
	return d, nil, nil
}

// destination picks the disk, and the log unless the disk is free to choose.
func (s *Store) destination(w *pendingWrite, old *slot) (*disk, *log) {
	if old != nil {
		if g := s.segmentAt(old.place); g != nil && g.disk != s.fallback && !g.disk.out.Load() {
			return g.disk, g.log
		}
	}
	d := s.diskFor(w.owner)
	if w.offset > d.size/probationShare/2 {
		return d, &d.main // or a large object would push its own start out of probation
	}
	return d, nil
}

// erase removes an id from the index and, durably, from its log. It needs the shard's lock.
func (s *Store) erase(t *shard, i id) {
	current := t.find(i.hash)
	if current == nil {
		return
	}
	if g := s.segmentAt(current.place); g != nil {
		g.disk.amend(g.log, kindDelete, 0, i, current.place)
	}
	s.hot.remove(i)
	t.remove(i.hash)
}

// drop erases an id if its record is still the one at a place.
func (s *Store) drop(i id, at place) bool {
	t := &s.index[i.shard]
	t.mu.Lock()
	defer t.mu.Unlock()
	if current := t.find(i.hash); current == nil || current.place != at {
		return false
	}
	s.erase(t, i)
	return true
}

// forget is drop for a record whose segment is about to go.
func (s *Store) forget(i id, at place) bool {
	t := &s.index[i.shard]
	t.mu.Lock()
	defer t.mu.Unlock()
	if current := t.find(i.hash); current == nil || current.place != at {
		return false
	}
	s.hot.remove(i)
	t.remove(i.hash)
	return true
}

func (s *Store) forgetWhere(wanted func(*slot) bool) {
	for n := range s.index {
		for _, found := range s.index[n].selected(wanted) {
			s.forget(id{uint16(n), found.hash()}, found.place)
		}
	}
}
