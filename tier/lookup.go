package tier

import (
	"strings"

	"tiercache/store"
	"tiercache/tier/purge"
)

// makeKey builds the key in a reused buffer.
func (x *exchange) makeKey() {
	b := x.vhost.Key.AppendURL(append(x.keyBytes, x.vhost.Name...), x.req.Target)
	group := len(b)
	if x.vhost.Origin.ForwardsHost() {
		b = append(b, strings.ToLower(x.req.Host)...)
	}
	x.keyBytes = b
	x.key = store.Key{Group: view(b[:group]), Member: view(b[group:])}
	x.wishes = x.vhost.TTL.RequestDirectives(x.req.Header)
}

// lookUp sets x.copy to what is stored for the request, if anything.
func (x *exchange) lookUp() {
	trustedFrom := x.tier.env.Purge.TrustedFrom()
	x.stamp = x.tier.fences.Position()
	x.found = !x.peer.ahead && x.findCopy()
	if x.found && x.copy.object.Position < trustedFrom {
		// The node may have missed purges while it was stopped. Ready closes within seconds.
		<-x.tier.env.Purge.Ready()
		x.readClock()
		trustedFrom = x.tier.env.Purge.TrustedFrom()
		x.stamp = x.tier.fences.Position()
		x.found = x.findCopy() && x.copy.object.Position >= trustedFrom
	}
}

func (x *exchange) findCopy() bool {
	// Floor is read before the store. The other way round: we get the object
	// unmarked, a sweep marks it and raises Floor, and we skip its fence.
	floor := x.tier.fences.SweptUpTo()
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
	effect := x.tier.fences.Check(x.key.Group, c.object.Tags, max(c.object.Position, floor), x.stamp)
	if effect.Gone || effect.Marks&^c.marks != 0 {
		x.tier.env.Purge.SweepEarly(x.key.Group)
	}
	return c.apply(effect, x.now) && (c.inline() || x.chunksPresent(c))
}

// apply gives effect to invalidations that the store has not heard of yet, and reports whether the copy remains.
func (e *entry) apply(effect purge.Effect, now int64) bool {
	if effect.Marks != 0 {
		e.marks = (e.marks | effect.Marks) &^ purge.ServedStale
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
