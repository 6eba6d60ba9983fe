package tier

import (
	"crypto/sha256"
	"encoding/hex"
	"strconv"
	"strings"

	"github.com/zeebo/xxh3"

	"tiercache/store"
	"tiercache/tier/header"
	"tiercache/tier/key"
	"tiercache/tier/purge"
	"tiercache/tier/rules"
)

// A URL's first variant lies under its plain key, so that most hits take one
// look-up, and tells what the URL varies by. The others lie in numbered slots,
// probed from the variant's hash. With the first, that caps a URL at 32.
const variantSlots = 31

// makeKey builds the key in a reused buffer.
func (x *exchange) makeKey() {
	b := x.vhost.Key.AppendURL(append(x.keyBytes, x.vhost.Name...), x.req.Target)
	group := len(b)
	if x.vhost.Origin.ForwardsHost() {
		b = append(b, strings.ToLower(x.req.Host)...)
	}
	x.keyBytes = b
	x.key = store.Key{Group: view(b[:group]), Member: view(b[group:])}
	x.wishes = x.vhost.TTL.Wishes(x.req.Header)
}

// keyByContent sets a cached POST apart from a GET, and from POSTs with other bodies.
func (x *exchange) keyByContent() {
	x.key.Member += " POST"
	if x.vhost.PostCache.BodySensitive {
		sum := sha256.New()
		sum.Write([]byte(x.req.Header.Joined("Content-Type") + "\n" + x.req.Header.Joined("Content-Encoding") + "\n"))
		sum.Write(x.content)
		x.key.Member += " " + hex.EncodeToString(sum.Sum(nil))
	}
}

// lookUp sets x.copy to what is stored for the request, if anything.
func (x *exchange) lookUp() {
	trustedFrom := x.tier.env.Purge.TrustedFrom()
	x.stamp = x.tier.fences.Position()
	x.found = !x.peer.ahead && x.findCopy()
	if x.found && x.copy.object.Stamp < trustedFrom {
		// The node may have missed purges while it was stopped. Ready closes within seconds.
		<-x.tier.env.Purge.Ready()
		x.readClock()
		trustedFrom = x.tier.env.Purge.TrustedFrom()
		x.stamp = x.tier.fences.Position()
		x.found = x.findCopy() && x.copy.object.Stamp >= trustedFrom
	}
}

func (x *exchange) findCopy() bool {
	// Floor is read before the store. The other way round: we get the object
	// unmarked, a sweep marks it and raises Floor, and we skip its fence.
	floor := x.tier.fences.Floor()
	c := &x.copy
	if !x.tier.load(x.key, c) {
		return false
	}
	if c.vary != "" {
		x.learnVary(c.vary)
		if c.variant != x.variant {
			if _, found := x.tier.probe(x.key, c.vary, x.variant, c); !found {
				return false
			}
		}
	}
	effect := x.tier.fences.Check(x.key.Group, c.object.Tags, max(c.object.Stamp, floor), x.stamp)
	if effect.Gone || effect.Marks&^c.marks != 0 {
		x.tier.env.Purge.SweepEarly(x.key.Group)
	}
	return c.apply(effect, x.now) && (c.inline() || x.chunksPresent(c))
}

// apply gives effect to invalidations that the store has not heard of yet, and reports whether the copy remains.
func (e *entry) apply(effect purge.Effect, now int64) bool {
	if effect.Marks != 0 {
		e.marks = (e.marks | effect.Marks) &^ purge.Held
	}
	if !effect.Deadline.IsZero() && !e.invalidated() {
		e.retime(effect.Deadline)
	}
	if e.life.Retimed && now >= e.life.Expires {
		e.marks |= purge.Expired
	}
	return !effect.Gone
}

func (t *Tier) load(k store.Key, into *entry) bool {
	var found bool
	into.object, into.marks, found = t.env.Store.Get(k)
	return found && into.decode(into.object.Meta)
}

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
