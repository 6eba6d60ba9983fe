package store

import (
	"iter"
	"unsafe"

	"golang.org/x/sys/unix"
)

const mappedTables = 8 << 10

// slotTable is an open-addressed hash table with linear probing.
type slotTable struct {
	slots    []slot
	mapped   []byte // the memory of slots, when that is not the heap's
	used     int
	objects  int
	byMember bool // else the members of a group have one home
}

func (t *slotTable) home(hash uint64) int {
	placing := hash & groupBits >> 32
	if t.byMember {
		placing = uint64(uint32(hash))
	}
	return int(placing * uint64(len(t.slots)) >> 32)
}

// neighbours yields the slots from a hash's home to the next free one.
func (t *slotTable) neighbours(hash uint64) iter.Seq[*slot] {
	return func(yield func(*slot) bool) {
		for i := t.home(hash); t.used > 0 && t.slots[i].bits != 0 && yield(&t.slots[i]); {
			i++
			if i == len(t.slots) {
				i = 0
			}
		}
	}
}

// probe returns the index of hash's slot, or of the free one where it belongs.
func (t *slotTable) probe(hash uint64) int {
	i := t.home(hash)
	for t.slots[i].bits != 0 && t.slots[i].hash() != hash {
		i++
		if i == len(t.slots) {
			i = 0
		}
	}
	return i
}

func (t *slotTable) find(hash uint64) *slot {
	if t.used == 0 {
		return nil
	}
	if s := &t.slots[t.probe(hash)]; s.bits != 0 {
		return s
	}
	return nil
}

func (t *slotTable) full() bool { return (t.used+1)*5 > len(t.slots)*4 }

func (t *slotTable) set(s slot) {
	if t.full() {
		t.resize(t.used * 9 / 8) // small steps keep the index under 30 bytes an object
	}
	target := &t.slots[t.probe(s.hash())]
	t.count(target, -1)
	*target = s
	t.count(target, 1)
}

func (t *slotTable) count(s *slot, n int) {
	if s.bits == 0 {
		return
	}
	t.used += n
	if !s.isChunk() {
		t.objects += n
	}
}

// remove closes the gap by moving later slots back, so that there are no tombstones to pile up.
func (t *slotTable) remove(hash uint64) {
	if t.used == 0 {
		return
	}
	gap, n := t.probe(hash), len(t.slots)
	if t.slots[gap].bits == 0 {
		return
	}
	t.count(&t.slots[gap], -1)
	for i := (gap + 1) % n; t.slots[i].bits != 0; i = (i + 1) % n {
		if (i-t.home(t.slots[i].hash())+n)%n >= (i-gap+n)%n {
			t.slots[gap], gap = t.slots[i], i
		}
	}
	t.slots[gap] = slot{}
}

// trim gives back the room that a guess at start-up left over.
func (t *slotTable) trim() {
	if len(t.slots)*slotSize > mappedTables && len(t.slots) > t.used*8/5 {
		t.resize(t.used * 11 / 10)
	}
}

// resize makes room for so many records. Large tables are mapped, since the
// collector would let as much garbage pile up as they are big.
func (t *slotTable) resize(records int) {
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

func (t *slotTable) release() {
	unmap(t.mapped)
	*t = slotTable{}
}

func unmap(mapped []byte) {
	if mapped != nil {
		_ = unix.Munmap(mapped) // it fails only for memory that is not mapped
	}
}
