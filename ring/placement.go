package ring

import (
	"cmp"
	"maps"
	"slices"
)

// Parent is what placement needs to know of a parent, live or remembered.
type Parent struct {
	Name    string
	Weight  float64
	Standby bool
	Serving bool // alive, and taking requests
	Served  bool // it has been serving, so it leaves a vacancy when it is not
	Claim   Slot // the slot that a standby says it has taken, if any
}

// Placement is a ring and who holds its slots. It is immutable.
type Placement struct {
	Ring    *Ring
	Holders []string // the parent on each of Ring's slots
	Free    []string // serving standbys without a slot, by name
}

// Place assigns slots to the parents, given in any order:
//
//   - A serving parent that is no standby holds the slot of its own name.
//   - Any other slot goes to the serving standby with the lowest name that claims it.
//   - Vacant slots and free standbys are then paired in name order. That is the claim
//     those standbys are about to announce, so no key visits a third parent meanwhile.
//   - A slot that is still vacant is not on the ring.
//
// The ring of previous, which may be nil, is reused if the slots are the same.
func Place(parents []Parent, previous *Placement) *Placement {
	parents = slices.SortedFunc(slices.Values(parents), func(a, b Parent) int { return cmp.Compare(a.Name, b.Name) })
	weights := slotWeights(parents)
	holders := make(map[string]string, len(weights))
	for _, p := range parents {
		if p.Serving && !p.Standby && usable(p.Weight) {
			holders[p.Name] = p.Name
		}
	}
	var free []string
	for _, p := range parents {
		if !p.Serving || !p.Standby {
			continue
		}
		if _, exists := weights[p.Claim.Name]; exists && holders[p.Claim.Name] == "" {
			holders[p.Claim.Name] = p.Name
		} else {
			free = append(free, p.Name)
		}
	}

	placement := &Placement{}
	var slots []Slot
	for _, name := range slices.Sorted(maps.Keys(weights)) {
		holder := holders[name]
		if holder == "" && len(free) > 0 {
			holder, free = free[0], free[1:]
		}
		if holder != "" {
			slots = append(slots, Slot{name, weights[name]})
			placement.Holders = append(placement.Holders, holder)
		}
	}
	placement.Free = free
	if previous != nil && slices.Equal(previous.Ring.slots, slots) {
		placement.Ring = previous.Ring
	} else {
		placement.Ring = New(slots)
	}
	return placement
}

// slotWeights lists the slots that exist, taken or not. A claim keeps a slot in
// being after its owner is forgotten. It also fixes the weight until the owner
// serves again, since every node hears the claim but not all knew the owner.
func slotWeights(parents []Parent) map[string]float64 {
	weights := make(map[string]float64, len(parents))
	for _, p := range parents {
		if !p.Standby && p.Served && usable(p.Weight) {
			weights[p.Name] = p.Weight
		}
	}
	for _, serving := range []bool{false, true} {
		for _, p := range slices.Backward(parents) {
			if p.Standby && p.Serving == serving && p.Claim.Name != "" && usable(p.Claim.Weight) {
				weights[p.Claim.Name] = p.Claim.Weight
			}
		}
	}
	for _, p := range parents {
		switch {
		case p.Standby: // it may have had a slot before it became one
			delete(weights, p.Name)
		case p.Serving && usable(p.Weight):
			weights[p.Name] = p.Weight
		}
	}
	return weights
}

// Owner returns the parent that owns a key, or false when no slot is taken.
func (p *Placement) Owner(hash uint64) (string, bool) {
	slot, ok := p.Ring.Owner(hash)
	if !ok {
		return "", false
	}
	return p.Holders[slot], true
}

// Route returns the parents to try for a key: its owner, then the free standbys,
// of which the first would take the owner's slot, then the rest of its order.
func (p *Placement) Route(hash uint64) []string {
	route := make([]string, 0, len(p.Holders)+len(p.Free))
	for _, slot := range p.Ring.Order(hash) {
		route = append(route, p.Holders[slot])
	}
	return slices.Insert(route, min(1, len(route)), p.Free...)
}

// SlotOf returns the slot that a parent holds and its share of the keys.
func (p *Placement) SlotOf(parent string) (slot Slot, share float64, ok bool) {
	at := slices.Index(p.Holders, parent)
	if at < 0 {
		return Slot{}, 0, false
	}
	return p.Ring.slots[at], p.Ring.Share(at), true
}

// Losers returns, by name, the parents that lost keys to gainer between before and p.
func (p *Placement) Losers(before *Placement, gainer string) []string {
	slot := slices.Index(p.Holders, gainer)
	if slot < 0 || len(before.Holders) == 0 || p.Ring == before.Ring && before.Holders[slot] == gainer {
		return nil
	}
	lost := make([]bool, len(before.Holders))
	for partition, owner := range p.Ring.owners {
		if int(owner) == slot {
			lost[before.Ring.owners[partition]] = true
		}
	}
	var losers []string
	for i, holder := range before.Holders {
		if lost[i] && holder != gainer {
			losers = append(losers, holder)
		}
	}
	slices.Sort(losers)
	return losers
}
