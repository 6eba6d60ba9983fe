package store

import (
	"errors"
	"io/fs"
	"slices"
	"time"
)

const (
	// probationShare: new objects get one part in this many of a full disk.
	probationShare = 10
	// writePercent bounds write amplification: of each payload, so much may be written in all.
	writePercent = 140
)

// writeCost is a record's bytes with its line in the table.
func writeCost(e recordEntry) int64 { return int64(e.recordSize() + len(e) + 5) }

// creditFor is what storing a record lets eviction carry over. One that is mostly key earns a little too.
func creditFor(e recordEntry) int64 {
	return max(int64(e.payloadSize())*writePercent/100-writeCost(e), writeCost(e)/8)
}

// worthCarrying saves scarce credit for what was hit more than once. It needs disk.mu.
func (l *log) worthCarrying(e recordEntry, hits uint32) bool {
	d, kept := l.disk, int64(0)
	if hits == 1 && l == &d.probation {
		kept = d.size / 4
	} else if hits == 1 {
		kept = d.size / 10
	}
	return writeCost(e)+kept <= d.credit && d.used.Load()+writeCost(e) <= d.size
}

// evictOne drops the oldest segment of one log, by S3-FIFO. With carry, the records
// that were hit move to the end of main first. It reports whether there was a segment.
func (d *disk) evictOne(carry bool) bool {
	g := d.victim()
	if g == nil {
		return false
	}
	e := eviction{segment: g, carry: carry, wrote: time.Now()}
	var tables tableReader
	var cursor tableCursor
	err := d.persist(func() error { return tables.each(g, &cursor, e.visit) })
	if err != nil {
		d.store.forgetWhere(func(s *slot) bool { return s.segment == g.handle() })
	}
	if g.file != nil {
		if e.carried {
			e.write() // or a kill would lose old objects with the newest
		}
		err = d.persist(func() error { return d.removeInOrder(g.name()) })
		if err != nil {
			d.giveUp(err)
			return false
		}
	}
	g.forget()
	return true
}

// persist waits out transient errors in a step of an eviction, and goes on writing meanwhile. The eviction cannot
// be put off: records that have left the index get no purge marks, so no sync may pass until they have left the disk.
func (d *disk) persist(step func() error) error {
	return retryTransient(d.stop, func() error {
		err := step()
		if isTransient(err) {
			_ = d.writePending() // the writer meets a lasting error again, and counts it then
		}
		return err
	})
}

// removeInOrder makes each removal durable before the next, or a power cut could
// bring back a segment without the later one that holds its deletions.
func (d *disk) removeInOrder(name string) error {
	if err := d.fs.Remove(d.pathOf(name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return d.fs.SyncDir(d.path)
}

func (d *disk) victim() *segment {
	objects := 0
	if d.store.evictions.Add(1)%16 == 1 || len(d.ghosts.prints) == 0 {
		objects = d.store.countSlots().records
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	l := &d.main
	if d.probation.bytes > d.used.Load()/probationShare || len(l.segments) == 0 {
		l = &d.probation
	}
	if len(l.segments) == 0 || d.out.Load() {
		return nil
	}
	if objects > 0 {
		d.ghosts.fit(int(float64(objects) * min(float64(d.size)/float64(max(d.store.capacity(), 1)), 1)))
	}
	l.segments[0].seal()
	return l.segments[0]
}

// eviction is the dropping of one segment.
type eviction struct {
	*segment
	carry   bool
	buffer  []byte
	object  Object
	carried bool
	visited int
	wrote   time.Time
}

// write does the writer's usual work, which must not wait for the end of a long eviction.
func (e *eviction) write() {
	e.wrote = time.Now()
	err := retryTransient(e.disk.stop, e.disk.writePending)
	if err != nil {
		e.carry = false
	}
}

func (e *eviction) visit(offset uint32, listed recordEntry) bool {
	e.visited++
	if e.carry && e.visited%256 == 0 && time.Since(e.wrote) > writeInterval {
		e.write()
	}
	if listed.kind() != kindObject && listed.kind() != kindChunk {
		return true
	}
	s, i, at := e.disk.store, listed.id(), place{e.handle(), offset}
	hits, live := s.hitsOf(i, at)
	if !live || hits > 0 && e.carry && e.carryOver(listed, at, hits) {
		return true
	}
	if s.forget(i, at) {
		s.evicted.Add(1)
		if _, ok := listed.describe(&e.object); ok && (hits > 0 || e.log == &e.disk.probation) {
			ghost := ghostID(s.objectID(e.object.Key), listed.kind(), int(e.object.Size))
			e.disk.mu.Lock()
			e.disk.ghosts.add(ghost)
			e.disk.mu.Unlock()
		}
	}
	return true
}

// hitsOf collects the hits of the record at a place, and reports whether it is still the id's.
func (s *Store) hitsOf(i id, at place) (uint32, bool) {
	t := &s.index[i.shard]
	t.mu.Lock()
	defer t.mu.Unlock()
	current := t.find(i.hash)
	if current == nil || current.place != at {
		return 0, false
	}
	if it := s.hot.find(i); it != nil {
		current.setHits(current.hits() + it.hits.Swap(0))
	}
	return current.hits(), true
}

func (e *eviction) carryOver(listed recordEntry, at place, hits uint32) bool {
	d, size := e.disk, listed.recordSize()
	d.mu.Lock()
	affordable := e.log.worthCarrying(listed, hits)
	behind := d.pendingBytes >= writeBatch
	d.mu.Unlock()
	if behind {
		e.write()
	}
	if !affordable || !e.carry {
		return false
	}
	e.buffer = slices.Grow(e.buffer[:0], size)[:size]
	var stored recordEntry
	var payload []byte
	err := d.persist(func() (err error) {
		stored, payload, err = e.readRecord(e.buffer, at.offset)
		return err
	})
	if err != nil {
		return false
	}
	hits--
	if e.log == &d.probation {
		hits = 0
	}

	i := listed.id()
	t := &d.store.index[i.shard]
	t.mu.Lock()
	defer t.mu.Unlock()
	current := t.find(i.hash)
	if current == nil || current.place != at {
		return true
	}
	stored[1] = byte(current.marks())
	d.mu.Lock()
	defer d.mu.Unlock()
	d.credit -= writeCost(stored)
	*current = newSlot(stored, d.main.append(&record{entry: stored, body: payload}))
	current.setHits(hits)
	d.store.moves.Add(1)
	e.carried = true
	return true
}

// ghostTable remembers roughly what has lately failed probation, or was hit and not carried. A key that is
// stored again while it is remembered was evicted too soon, and goes straight to main.
type ghostTable struct{ prints []uint16 }

// fit keeps about one ghost for every two records. Resizing forgets them all, so it is rare.
func (g *ghostTable) fit(records int) {
	records = max(records/2, 64)
	if len(g.prints) < records*2/3 || len(g.prints) > records*2 {
		g.prints = make([]uint16, records)
	}
}

func (g *ghostTable) locate(ghost uint64) (*uint16, uint16) {
	return &g.prints[(ghost>>16)%uint64(len(g.prints))], uint16(ghost) | 1
}

func (g *ghostTable) add(ghost uint64) {
	if len(g.prints) > 0 {
		at, fingerprint := g.locate(ghost)
		*at = fingerprint
	}
}

func (g *ghostTable) take(ghost uint64) bool {
	if len(g.prints) == 0 {
		return false
	}
	at, fingerprint := g.locate(ghost)
	if *at != fingerprint {
		return false
	}
	*at = 0
	return true
}
