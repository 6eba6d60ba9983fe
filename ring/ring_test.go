package ring

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func equalSlots(pattern string, n int) []Slot {
	slots := make([]Slot, n)
	for i := range slots {
		slots[i] = Slot{fmt.Sprintf(pattern, i+1), 1}
	}
	return slots
}

func ownerName(r *Ring, partition int) string { return r.slots[r.PartitionOwner(partition)].Name }

func TestBalance(t *testing.T) {
	limits := map[int]float64{2: 1.1, 3: 1.1, 5: 1.1, 8: 1.1, 16: 1.1, 100: 1.25}
	for _, pattern := range []string{"p%d", "cache-%02d.example.net"} {
		for n, limit := range limits {
			r := New(equalSlots(pattern, n))
			for slot := range n {
				if ratio := r.Share(slot) * float64(n); ratio > limit || ratio < 2-limit {
					t.Errorf("%s among %d has %.3f of the mean", r.slots[slot].Name, n, ratio)
				}
			}
		}
	}
}

func TestSharesFollowWeights(t *testing.T) {
	r := New([]Slot{{"a", 0.5}, {"b", 1}, {"c", 1}, {"d", 7.5}})
	for i, slot := range r.Slots() {
		if got := r.Share(i); math.Abs(got-slot.Weight/10) > 0.01 {
			t.Errorf("%v has %.3f", slot, got)
		}
	}
}

func TestNewSlotTakesItsShareAndNothingElseMoves(t *testing.T) {
	two, three := New(equalSlots("p%d", 2)), New(equalSlots("p%d", 3))
	moved := 0
	for partition := range Partitions {
		if now := ownerName(three, partition); now != ownerName(two, partition) {
			if moved++; now != "p3" {
				t.Fatalf("partition %d moved to %s", partition, now)
			}
		}
	}
	if share := float64(moved) / Partitions; math.Abs(share-1.0/3) > 0.01 {
		t.Errorf("%.3f moved", share)
	}
}

func TestOrderIsTheSuccessionOfOwners(t *testing.T) {
	slot := rapid.Custom(func(t *rapid.T) Slot {
		return Slot{rapid.StringN(1, 4, -1).Draw(t, "name"), rapid.SampledFrom([]float64{1, 1, 2, 0.3}).Draw(t, "weight")}
	})
	for seed := range 6 {
		slots := rapid.SliceOfNDistinct(slot, 2, 6, func(s Slot) string { return s.Name }).Example(seed)
		full := New(slots)
		slices.Reverse(slots)
		rest := New(slots[1:])
		for hash := range uint64(2000) {
			order := full.Order(hash)
			if owner, _ := full.Owner(hash); owner != order[0] || len(order) != len(slots) {
				t.Fatalf("%v: key %d has owner %d and order %v", slots, hash, owner, order)
			}
			order = slices.DeleteFunc(order, func(i int) bool { return full.slots[i] == slots[0] })
			if want, got := full.slots[order[0]].Name, ownerName(rest, PartitionOf(hash)); got != want {
				t.Fatalf("%v: without the first, key %d goes to %q, not %q", slots, hash, got, want)
			}
		}
	}
}

func TestUnusableSlots(t *testing.T) {
	r := New([]Slot{{"a", 0}, {"b", -1}, {"c", math.NaN()}, {"d", math.Inf(1)}})
	if _, ok := r.Owner(1); ok || len(r.Order(1)) != 0 {
		t.Errorf("seats = %v", r.Slots())
	}
	if got := New([]Slot{{"a", 1}, {"a", 2}}).Slots(); !slices.Equal(got, []Slot{{"a", 2}}) {
		t.Errorf("seats = %v", got)
	}
}

// Nodes of different releases share a ring, so this changes only with the protocol version.
func TestPlacementIsStable(t *testing.T) {
	r, got := New([]Slot{{"a", 1}, {"b", 1}, {"c", 2}}), ""
	for hash := range uint64(40) {
		got += ownerName(r, PartitionOf(hash))
	}
	if want := "caccccccabccccccacacbbbcabcabbccbcbaacba"; got != want {
		t.Errorf("owners = %s", got)
	}
}
