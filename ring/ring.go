// Package ring decides which parent owns a key. It is pure: the result depends
// on the set of slots alone, so nodes that know the same members agree.
package ring

import (
	"cmp"
	"math"
	"slices"

	"github.com/zeebo/xxh3"

	"tiercache/ring/rendezvous"
)

// Partitions is the number of equal parts that the key space is cut into. With
// this many, chance moves a share by about 4% of itself among 100 slots.
//
// Nodes must agree on it and on the hash functions in this file.
const Partitions = 1 << partitionBits

const partitionBits = 16

// Slot is a place on the ring. Its share of the keys follows its weight, and
// which keys those are follows its name.
type Slot struct {
	Name   string
	Weight float64
}

// Ring ranks the slots for every partition by weighted rendezvous hashing. It is
// immutable. Slots are referred to by their index in Slots.
type Ring struct {
	slots  []Slot
	seeds  []uint64
	owners []uint16 // by partition; the rest of an order is computed when asked for
	counts []int    // partitions by slot
}

// New builds the ring of slots, given in any order. A slot without a positive,
// finite weight is left out; of two with one name, the heavier stays.
func New(slots []Slot) *Ring {
	r := &Ring{slots: canonical(slots)}
	if len(r.slots) == 0 {
		return r
	}
	for _, slot := range r.slots {
		r.seeds = append(r.seeds, xxh3.HashString(slot.Name))
	}
	r.owners, r.counts = make([]uint16, Partitions), make([]int, len(r.slots))
	classes := r.weightClasses()
	for partition := range r.owners {
		salt := saltOf(partition)
		best := classes[0].winner(salt)
		if len(classes) > 1 {
			best.score = rendezvous.Score(classes[0].weight, best.draw)
		}
		for _, class := range classes[1:] {
			next := class.winner(salt)
			next.score = rendezvous.Score(class.weight, next.draw)
			if next.compare(best) < 0 {
				best = next
			}
		}
		r.owners[partition] = uint16(best.slot)
		r.counts[best.slot]++
	}
	return r
}

func canonical(slots []Slot) []Slot {
	slots = slices.DeleteFunc(slices.Clone(slots), func(s Slot) bool { return !usable(s.Weight) })
	slices.SortFunc(slots, func(a, b Slot) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(b.Weight, a.Weight))
	})
	slots = slices.CompactFunc(slots, func(a, b Slot) bool { return a.Name == b.Name })
	return slots[:min(len(slots), math.MaxUint16)]
}

func usable(weight float64) bool { return weight > 0 && !math.IsInf(weight, 1) }

// Slots returns the slots by name. The slice must not be changed.
func (r *Ring) Slots() []Slot { return r.slots }

// Owner returns the first slot in a key's order, or false on an empty ring.
func (r *Ring) Owner(hash uint64) (slot int, ok bool) {
	if len(r.owners) == 0 {
		return 0, false
	}
	return r.PartitionOwner(PartitionOf(hash)), true
}

// PartitionOwner is Owner for a whole partition. The ring must not be empty.
func (r *Ring) PartitionOwner(partition int) int { return int(r.owners[partition]) }

// Order returns every slot in a key's order: each is the one that would own the
// key if those before it were gone.
func (r *Ring) Order(hash uint64) []int {
	salt := saltOf(PartitionOf(hash))
	bids := make([]bid, len(r.slots))
	for i, slot := range r.slots {
		draw := rendezvous.Draw(salt, r.seeds[i])
		bids[i] = bid{slot: i, draw: draw, score: rendezvous.Score(slot.Weight, draw)}
	}
	slices.SortFunc(bids, bid.compare)
	order := make([]int, len(bids))
	for i, b := range bids {
		order[i] = b.slot
	}
	return order
}

// Share is the fraction of all keys that a slot owns.
func (r *Ring) Share(slot int) float64 { return float64(r.counts[slot]) / Partitions }

// PartitionOf places a key's hash. It mixes the hash again, so that the keys of
// one parent still spread evenly over whatever else that hash chooses there.
func PartitionOf(hash uint64) int { return int(rendezvous.Mix(hash) >> (64 - partitionBits)) }

// bid is one slot's claim on one partition.
type bid struct {
	slot  int
	draw  uint64
	score float64
}

// compare puts the better bid first.
func (b bid) compare(other bid) int {
	return cmp.Or(cmp.Compare(other.score, b.score), cmp.Compare(other.draw, b.draw), cmp.Compare(b.slot, other.slot))
}

// weightClass is the slots of one weight. Among them the highest draw has the
// highest score, which saves all logarithms but one.
type weightClass struct {
	weight float64
	slots  []int
	seeds  []uint64
}

func (r *Ring) weightClasses() []weightClass {
	var classes []weightClass
	for i, slot := range r.slots {
		at := slices.IndexFunc(classes, func(c weightClass) bool { return c.weight == slot.Weight })
		if at < 0 {
			at, classes = len(classes), append(classes, weightClass{weight: slot.Weight})
		}
		classes[at].slots = append(classes[at].slots, i)
		classes[at].seeds = append(classes[at].seeds, r.seeds[i])
	}
	return classes
}

func (c *weightClass) winner(salt uint64) bid {
	best, highest := 0, uint64(0)
	for i, seed := range c.seeds {
		if draw := rendezvous.Draw(salt, seed); draw > highest {
			best, highest = i, draw
		}
	}
	return bid{slot: c.slots[best], draw: highest}
}

func saltOf(partition int) uint64 { return rendezvous.Mix(uint64(partition+1) * 0x9e3779b97f4a7c15) }
