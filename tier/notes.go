package tier

import (
	"hash/maphash"
	"sync/atomic"
	"time"

	"tiercache/tier/purge"
	"tiercache/tier/ttl"
	"tiercache/tier/upstream"
)

// unsharedFor is how long a key that gave an unshareable answer is kept from queueing.
const unsharedFor = 2 * time.Minute

// noteTable remembers, briefly and in a fixed space, what happened to keys that
// have no object to show for it. A newer note may push out another key's.
type noteTable struct {
	slots [1 << 14]atomic.Pointer[note]
}

// note says that a key's last answer was not stored or, with a cause, that it had none.
type note struct {
	id    uint64
	until int64
	cause upstream.Cause
	stamp uint64
}

var noteSeed = maphash.MakeSeed()

func (t *noteTable) slot(id uint64) *atomic.Pointer[note] { return &t.slots[id%uint64(len(t.slots))] }

func (t *noteTable) find(id uint64, now int64) *note {
	if n := t.slot(id).Load(); n != nil && n.id == id && now < n.until {
		return n
	}
	return nil
}

// noteID keeps the notes of personal requests apart, so that one signed-in
// visitor does not stop anonymous ones from sharing a fill.
func (x *exchange) noteID() uint64 {
	return maphash.Comparable(noteSeed, struct {
		id       fillID
		personal bool
	}{x.fillID(), x.personal()})
}

func (x *exchange) personal() bool {
	return x.req.Header.Has("Authorization") || x.req.Header.Has("Cookie") && x.vhost.TTL.Cookies != ttl.CookiesStrip
}

func (x *exchange) knownUnshared() bool {
	n := x.tier.notes.find(x.noteID(), x.now)
	return n != nil && n.cause == 0
}

func (x *exchange) noteUnshared() {
	id := x.noteID()
	x.tier.notes.slot(id).Store(&note{id: id, until: x.now + unsharedFor.Milliseconds()})
}

func (x *exchange) forgetNote() {
	if id := x.noteID(); x.tier.notes.find(id, x.now) != nil {
		x.tier.notes.slot(id).Store(nil)
	}
}

func (x *exchange) noteFailure(cause upstream.Cause, until int64) {
	id := x.noteID()
	x.tier.notes.slot(id).Store(&note{id: id, until: until, cause: cause, stamp: x.stamp})
}

// recallFailure repeats a recent failure, so that the origin is left alone. A purge ends that.
func (x *exchange) recallFailure() bool {
	if x.found {
		return false
	}
	n := x.tier.notes.find(x.noteID(), x.now)
	if n == nil || n.cause == 0 || x.peer.ahead || x.tier.fences.Check(x.key.Group, nil, n.stamp, x.stamp) != (purge.Effect{}) {
		return false
	}
	x.failurePage(n.cause, n.until)
	x.answer.result = NegativeHit
	return true
}
