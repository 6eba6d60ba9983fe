package tier

import (
	"tiercache/store"
	"tiercache/tier/purge"
	"tiercache/tier/ttl"
)

// maxWaits bounds the fills that one request waits for before it goes by itself.
const maxWaits = 2

func (x *exchange) fillID() fillID { return fillID{key: x.key, variant: x.variant} }

// fill gets the answer from upstream, sharing the request with others where it
// can. False means that the store must be asked again.
func (x *exchange) fill() bool {
	x.detach()
	if x.goesAlone() {
		x.fetchObject(&fill{stamp: x.stamp})
		return true
	}
	for {
		f, leads := x.tier.fills.enter(x.fillID(), x.stamp)
		if leads {
			return x.lead(f)
		}
		if !x.purgedSince(f, nil) {
			return x.follow(f)
		}
		x.tier.fills.retire(f)
	}
}

func (x *exchange) goesAlone() bool {
	// Under RFC 9111 an answer without a lifetime serves one request, so nobody gains by waiting for it.
	singleUse := x.found && x.vhost.TTL.Policy == ttl.RFC9111 && x.copy.life.TTL == 0 && x.copy.life.WhileRevalidate == 0
	return singleUse || x.waits >= maxWaits || x.peer.ahead || x.wishes.NoCache || x.wishes.NoStore || x.knownUnshared()
}

func (x *exchange) lead(f *fill) bool {
	defer x.tier.fills.publish(f, &x.answer)
	// Our look-up missed; the last fill then stored its object and left; we entered.
	// Without a second look that would cost upstream a second request.
	before, id := x.copy.object, x.fillID()
	if x.lookUp(); x.waits < maxWaits && (x.found && !sameRecord(before, x.copy.object) || x.fillID() != id) {
		x.waits++
		return false
	}
	x.fetchObject(f)
	return true
}

func sameRecord(a, b *store.Object) bool {
	return a != nil && a.Version == b.Version && a.Meta == b.Meta
}

// awaitLeader lasts as long as the leader's own wait, which upstream's timeouts bound.
func (x *exchange) awaitLeader(f *fill) {
	x.vhost.Counters.waiting.Add(1)
	<-f.ready
	x.vhost.Counters.waiting.Add(-1)
}

// follow takes the leader's answer, if this request may have it.
func (x *exchange) follow(f *fill) bool {
	late := isClosed(f.ready)
	x.awaitLeader(f)
	x.readClock()
	x.waits++
	if !f.shared {
		return false
	}
	shared := *f.answer
	if shared.object != nil {
		if x.purgedSince(f, shared.object.Tags) || !x.mayShare(&shared, late) {
			x.tier.fills.retire(f)
			return false
		}
		if x.learnVary(shared.vary); shared.variant != x.variant {
			if x.fillID() != f.id {
				x.waits-- // the next fill is for this very variant
			}
			return false
		}
	}
	if f.stream != nil {
		if shared.reader = f.stream.attach(); shared.reader == nil {
			x.tier.fills.retire(f)
			return false
		}
	}
	x.answer = shared
	x.answer.collapsed = true
	if late && f.stream != nil && shared.status < 400 {
		x.answer.result, x.answer.forward, x.answer.aged = Hit, "", true // it reads what is being stored
	}
	return true
}

// purgedSince reports whether an invalidation came between the start of a fill
// and this request. The fill may then hold old content, which only requests
// older than the invalidation may have.
func (x *exchange) purgedSince(f *fill, tags []string) bool {
	return x.tier.fences.Check(x.key.Group, tags, f.stamp, x.stamp) != purge.Effect{}
}

// mayShare says whether a waiter may have an answer that is already stale. The
// managed policy allows it to those that waited from before the answer came.
func (x *exchange) mayShare(a *answer, late bool) bool {
	switch {
	case a.local, x.vhost.TTL.Policy == ttl.Managed && !late:
		return true
	case a.hold != notHeld:
		return (!late || x.now < a.heldUntil) && x.acceptsHeld(&a.entry)
	}
	return !a.invalidated() && x.vhost.TTL.Use(&a.life, &x.wishes, x.now) == ttl.Serve
}

// refreshBehind revalidates the copy without keeping the client waiting.
func (x *exchange) refreshBehind() {
	t := x.tier
	if x.wishes.NoStore || x.wishes.OnlyIfCached || t.fills.running(x.fillID()) {
		return
	}
	select {
	case t.refreshes <- struct{}{}:
	default:
		return
	}
	behind := x.fork()
	behind.peer.refresh = true
	behind.req.Header.Del(clientConditions...)
	go func() {
		defer func() { <-t.refreshes }()
		defer t.survivePanic(nil)
		defer behind.answer.close()
		f, leads := t.fills.enter(behind.fillID(), behind.stamp)
		if leads && behind.lead(f) && !behind.answer.reason.Shareable() {
			behind.dropCopy() // or it would be served stale, and refreshed in vain, for ever
		}
	}()
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
