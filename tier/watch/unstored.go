package watch

import (
	"hash/maphash"
	"net/http"
	"sync/atomic"
	"time"

	"tiercache/tier/ttl"
)

var seed = maphash.MakeSeed()

// Unstored remembers why URLs were last not stored. One URL may push out another.
type Unstored struct {
	slots [1 << 15]atomic.Uint64 // 24 bits of the hash, 8 of the reason, and Unix seconds
}

func (u *Unstored) slot(group string) (slot *atomic.Uint64, check uint64) {
	hash := maphash.String(seed, group)
	return &u.slots[hash%uint64(len(u.slots))], hash >> 40
}

func (u *Unstored) note(r *Request) {
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		return
	}
	slot, check := u.slot(r.Key.Group)
	if reason := r.NotStored(); reason != ttl.Storable {
		slot.Store(check<<40 | uint64(reason)<<32 | uint64(uint32(r.Began/1000)))
	} else if slot.Load()>>40 == check {
		slot.Store(0)
	}
}

// Last gives ttl.Storable for a key's group that is not remembered, or has been stored since.
func (u *Unstored) Last(group string) (ttl.Reason, time.Time) {
	slot, check := u.slot(group)
	value := slot.Load()
	if value>>40 != check {
		return ttl.Storable, time.Time{}
	}
	return ttl.Reason(uint8(value >> 32)), time.Unix(int64(uint32(value)), 0)
}
