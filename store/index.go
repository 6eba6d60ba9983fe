package store

import (
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	shardCount       = 1024
	allMarks   Marks = 15
	maxHits          = 3
)

// place is where a record lies.
type place struct {
	segment uint32 // see segment.handle
	offset  uint32
}

// link leaves out the disk's number, which changes with the configuration.
func (p place) link() uint64 { return uint64(p.segment&(1<<numberBits-1))<<32 | uint64(p.offset) }

// slot is the index's whole knowledge of a record, in 20 bytes without a pointer.
type slot struct {
	low, high uint32 // the hash
	place
	bits uint32 // from the top: the size in 24 bits, verified, chunk, hits in 2, marks in 4
}

const (
	hitsShift    = 4
	chunkBit     = 1 << 6
	verifiedBit  = 1 << 7 // the chunk's checksum has been tested
	slotSize     = int(unsafe.Sizeof(slot{}))
	mappedTables = 8 << 10
)

func newSlot(e recordEntry, at place) slot {
	hash := e.id().hash
	s := slot{uint32(hash), uint32(hash >> 32), at, uint32(e.recordSize())<<8 | uint32(e.marks())}
	if e.kind() == kindChunk {
		s.bits |= chunkBit
	}
	return s
}

func (s *slot) hash() uint64     { return uint64(s.high)<<32 | uint64(s.low) }
func (s *slot) size() int        { return int(s.bits >> 8) }
func (s *slot) isChunk() bool    { return s.bits&chunkBit != 0 }
func (s *slot) marks() Marks     { return Marks(s.bits) & allMarks }
func (s *slot) setMarks(m Marks) { s.bits = s.bits&^uint32(allMarks) | uint32(m&allMarks) }
func (s *slot) hits() uint32     { return s.bits >> hitsShift & maxHits }
func (s *slot) setHits(n uint32) { s.bits = s.bits&^(maxHits<<hitsShift) | min(n, maxHits)<<hitsShift }

// shard is an open-addressed table. Its lock also orders the log records and the
// RAM copies of the keys in it, and is never held across I/O.
type shard struct {
	mu       sync.Mutex
	slots    []slot
	mapped   []byte // the memory of slots, when that is not the heap's
	used     int
	objects  int
	verified bool // some slot has verifiedBit
}

func (t *shard) home(low uint32) int { return int(uint64(low) * uint64(len(t.slots)) >> 32) }

// probe returns the index of hash's slot, or of the free one where it belongs.
func (t *shard) probe(hash uint64) int {
	i := t.home(uint32(hash))
	for t.slots[i].bits != 0 && t.slots[i].hash() != hash {
		i++
		if i == len(t.slots) {
			i = 0
		}
	}
	return i
}

// find returns a pointer that is good until the shard next changes, or nil.
func (t *shard) find(hash uint64) *slot {
	if t.used == 0 {
		return nil
	}
	if s := &t.slots[t.probe(hash)]; s.bits != 0 {
		return s
	}
	return nil
}

func (t *shard) full() bool { return (t.used+1)*5 > len(t.slots)*4 }

func (t *shard) set(s slot) {
	if t.full() {
		t.resize(t.used * 6 / 5) // small steps keep the index under 32 bytes an object
	}
	target := &t.slots[t.probe(s.hash())]
	t.count(target, -1)
	*target = s
	t.count(target, 1)
}

func (t *shard) count(s *slot, n int) {
	if s.bits == 0 {
		return
	}
	t.used += n
	if !s.isChunk() {
		t.objects += n
	}
}

// remove closes the gap by moving later slots back, so that there are no tombstones to pile up.
func (t *shard) remove(hash uint64) {
	if t.used == 0 {
		return
	}
	gap, n := t.probe(hash), len(t.slots)
	if t.slots[gap].bits == 0 {
		return
	}
	t.count(&t.slots[gap], -1)
	for i := (gap + 1) % n; t.slots[i].bits != 0; i = (i + 1) % n {
		if (i-t.home(t.slots[i].low)+n)%n >= (i-gap+n)%n {
			t.slots[gap], gap = t.slots[i], i
		}
	}
	t.slots[gap] = slot{}
}

// trim gives back the room that a guess at start-up left over.
func (t *shard) trim() {
	if len(t.slots)*slotSize > mappedTables && len(t.slots) > t.used*8/5 {
		t.resize(t.used * 11 / 10)
	}
}

// resize makes room for so many records. Large tables are mapped, since the
// collector would let as much garbage pile up as they are big.
func (t *shard) resize(records int) {
	old, oldMapped := t.slots, t.mapped
	size := (records*5/4 + 16) * slotSize
	t.mapped = nil
	if size >= mappedTables {
		size = (size + 4095) &^ 4095
		t.mapped, _ = unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON|unix.MAP_POPULATE)
	}
	if t.mapped != nil {
		t.slots = unsafe.Slice((*slot)(unsafe.Pointer(&t.mapped[0])), size/slotSize)
	} else {
		t.slots = make([]slot, size/slotSize)
	}
	for _, s := range old {
		if s.bits != 0 {
			t.slots[t.probe(s.hash())] = s
		}
	}
	unmap(oldMapped)
}

func (t *shard) free() {
	t.mu.Lock()
	defer t.mu.Unlock()
	unmap(t.mapped)
	t.slots, t.mapped, t.used, t.objects = nil, nil, 0, 0
}

func unmap(mapped []byte) {
	if mapped != nil {
		_ = unix.Munmap(mapped) // it fails only for memory that is not mapped
	}
}

// selected copies the slots that wanted picks.
func (t *shard) selected(wanted func(*slot) bool) []slot {
	t.mu.Lock()
	defer t.mu.Unlock()
	var found []slot
	for i := range t.slots {
		if s := &t.slots[i]; s.bits != 0 && wanted(s) {
			found = append(found, *s)
		}
	}
	return found
}
