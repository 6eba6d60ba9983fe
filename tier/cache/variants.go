package cache

import (
	"strconv"

	"github.com/zeebo/xxh3"

	"tiercache/store"
	"tiercache/store/bytesview"
	"tiercache/tier/key"
	"tiercache/tier/message"
	"tiercache/tier/object"
)

// A URL's first variant lies under its plain key, so that most hits take one
// look-up, and tells what the URL varies by. The others lie in numbered slots,
// probed from the variant's hash. With the first, that caps a URL at 32.
const variantSlots = 31

// probe looks for a variant among the slots. Without it, the one returned is
// the slot to put it in: the first free one, or else its home.
func (c *Cache) probe(first store.Key, variant object.Variant, into *object.Entry, caller message.Caller) (slot uint64, found bool) {
	var room [256]byte
	home := xxh3.HashString(variant.ID) % variantSlots
	for i := range uint64(variantSlots) {
		slot = (home + i) % variantSlots
		if !c.load(slotKey(room[:0], first, slot), into, caller) {
			return slot, false
		}
		if into.Variant == variant {
			return slot, true
		}
	}
	return home, false
}

var slotNames = func() (names [variantSlots]string) {
	for i := range names {
		names[i] = "#" + strconv.Itoa(i+1)
	}
	return names
}()

func slotKey(room []byte, first store.Key, slot uint64) store.Key {
	return store.Key{Group: first.Group, Member: bytesview.String(append(append(room, first.Member...), slotNames[slot]...))}
}

// slotFor picks the key that a new object goes under. It does not fit if, while it was
// fetched, another response has shown the URL to vary by more than it knows.
func (c *Cache) slotFor(first store.Key, variant object.Variant) (slot store.Key, fits bool) {
	var occupant object.Entry
	if !c.load(first, &occupant, message.Nobody{}) || occupant.Variant == variant {
		return first, true
	}
	if occupant.Variant.Vary != variant.Vary {
		return first, occupant.Status >= 400 || key.ByInputs(occupant.Variant.Vary) ||
			len(key.MissingFromVary(variant.Vary, occupant.Variant.Vary)) == 0
	}
	number, _ := c.probe(first, variant, &occupant, message.Nobody{})
	return slotKey(nil, first, number), true
}
