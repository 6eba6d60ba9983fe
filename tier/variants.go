package tier

import (
	"strconv"

	"github.com/zeebo/xxh3"

	"tiercache/store"
	"tiercache/tier/header"
	"tiercache/tier/key"
	"tiercache/tier/rules"
)

// A URL's first variant lies under its plain key, so that most hits take one
// look-up, and tells what the URL varies by. The others lie in numbered slots,
// probed from the variant's hash. With the first, that caps a URL at 32.
const variantSlots = 31

// probe looks for a variant among the slots. Without it, the key returned is
// the slot to put it in: the first free one, or else its home.
func (t *Tier) probe(first store.Key, vary, variant string, into *entry) (store.Key, bool) {
	home := xxh3.HashString(variant) % variantSlots
	for i := range uint64(variantSlots) {
		k := slotKey(first, (home+i)%variantSlots)
		if !t.load(k, into) {
			return k, false
		}
		if into.vary == vary && into.variant == variant {
			return k, true
		}
	}
	return slotKey(first, home), false
}

var slotNames = func() (names [variantSlots]string) {
	for i := range names {
		names[i] = "#" + strconv.Itoa(i+1)
	}
	return names
}()

func slotKey(first store.Key, slot uint64) store.Key {
	return store.Key{Group: first.Group, Member: first.Member + slotNames[slot]}
}

// slotFor picks the key that a new object goes under.
func (t *Tier) slotFor(first store.Key, m *meta) store.Key {
	var held entry
	if m.vary == "" || !t.load(first, &held) || held.vary != m.vary || held.variant == m.variant {
		return first
	}
	k, _ := t.probe(first, m.vary, m.variant, &held)
	return k
}

// learnVary notes what the URL varies by, and works out the request's variant.
func (x *exchange) learnVary(vary string) {
	if vary != x.vary {
		x.vary, x.variant = vary, x.variantUnder(vary)
	}
}

// variantUnder judges the fields that the origin would get, not those that the
// client sent: a field that is dropped or rewritten on the way selects nothing.
func (x *exchange) variantUnder(vary string) string {
	var fields header.List
	switch {
	case vary == "":
		return ""
	case vary == key.AcceptEncoding && !x.vhost.Headers.Has(rules.OriginRequest):
		return key.EncodingClass(x.req.Header)
	default:
		fields = x.forOrigin(x.outgoing())
	}
	return view(key.AppendVariant(make([]byte, 0, 256), vary, fields))
}
