package store

import (
	"sync"
	"unsafe"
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
	hitsShift   = 4
	chunkBit    = 1 << 6
	verifiedBit = 1 << 7 // the chunk's checksum has been tested
	slotSize    = int(unsafe.Sizeof(slot{}))
)

func newSlot(e recordEntry, at place) slot {
	hash := e.id().hash
	s := slot{uint32(hash), uint32(hash >> 32), at, uint32(e.recordSize())<<8 | uint32(e.marks())}
	if e.kind() == kindChunk {
		s.bits |= chunkBit
	}
	return s
}

func (s *slot) hash() uint64 { return uint64(s.high)<<32 | uint64(s.low) }
func (s *slot) inGroup(hash uint64) bool {
	return s.bits != 0 && (s.hash()^hash)&groupBits == 0 && !s.isChunk()
}
func (s *slot) size() int        { return int(s.bits >> 8) }
func (s *slot) isChunk() bool    { return s.bits&chunkBit != 0 }
func (s *slot) marks() Marks     { return Marks(s.bits) & allMarks }
func (s *slot) setMarks(m Marks) { s.bits = s.bits&^uint32(allMarks) | uint32(m&allMarks) }
func (s *slot) hits() uint32     { return s.bits >> hitsShift & maxHits }
func (s *slot) setHits(n uint32) { s.bits = s.bits&^(maxHits<<hitsShift) | min(n, maxHits)<<hitsShift }

// maxNeighbours is how many members of a group lie side by side. More would make every probe near them long.
const maxNeighbours = 16

// shard is a part of the index. Its lock also orders the log records and the
// RAM copies of the keys in it, and is never held across I/O.
type shard struct {
	mu        sync.Mutex
	slotTable           // placed by group, so that listing one costs the same however full the store is
	overflow  slotTable // the further members of large groups, placed by member
	crowded   [4]uint64 // a bit for each group that may have some there
	verified  bool      // some slot has verifiedBit
}

// find returns a pointer that is good until the shard next changes, or nil.
func (t *shard) find(hash uint64) *slot {
	if s := t.slotTable.find(hash); s != nil {
		return s
	}
	return t.overflow.find(hash)
}

func (t *shard) set(s slot) {
	hash := s.hash()
	if t.overflow.find(hash) == nil && (s.isChunk() || t.hasRoomFor(hash)) {
		t.slotTable.set(s)
		return
	}
	word, bit := t.crowdedBit(hash)
	*word |= bit
	t.overflow.byMember = true
	t.overflow.set(s)
}

func (t *shard) hasRoomFor(hash uint64) bool {
	members := 0
	for s := range t.neighbours(hash) {
		if s.hash() == hash {
			return true
		}
		if s.inGroup(hash) {
			members++
		}
	}
	return members < maxNeighbours
}

func (t *shard) crowdedBit(hash uint64) (word *uint64, bit uint64) {
	return &t.crowded[hash>>46&3], 1 << (hash >> 40 & 63)
}

func (t *shard) remove(hash uint64) {
	t.slotTable.remove(hash)
	t.overflow.remove(hash)
	if t.overflow.used == 0 && t.overflow.slots != nil {
		t.overflow.release()
		t.crowded = [4]uint64{}
	}
}

// group lists the hashes of the objects that share a hash's group bits.
func (t *shard) group(hash uint64) (members []uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for s := range t.neighbours(hash) {
		if s.inGroup(hash) {
			members = append(members, s.hash())
		}
	}
	if word, bit := t.crowdedBit(hash); *word&bit == 0 {
		return members
	}
	for i := range t.overflow.slots {
		if s := &t.overflow.slots[i]; s.inGroup(hash) {
			members = append(members, s.hash())
		}
	}
	return members
}

// selected copies the slots that wanted picks.
func (t *shard) selected(wanted func(*slot) bool) []slot {
	t.mu.Lock()
	defer t.mu.Unlock()
	var found []slot
	for _, slots := range [...][]slot{t.slots, t.overflow.slots} {
		for i := range slots {
			if s := &slots[i]; s.bits != 0 && wanted(s) {
				found = append(found, *s)
			}
		}
	}
	return found
}

// addCounts adds the shard's to some counts.
func (t *shard) addCounts(counts *slotCounts) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, table := range [...]*slotTable{&t.slotTable, &t.overflow} {
		*counts = slotCounts{counts.slots + len(table.slots), counts.records + table.used, counts.objects + table.objects}
	}
}

func (t *shard) free() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.release()
	t.overflow.release()
}
