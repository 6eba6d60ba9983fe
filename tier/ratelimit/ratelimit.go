// Package ratelimit counts clients' requests in a fixed space, without a lock.
//
// It is the generic cell rate algorithm: a client's whole state is the time at which it will have
// paid for its requests so far. One whose time has passed is as good as unknown, and needs no slot.
package ratelimit

import (
	"hash/maphash"
	"net/netip"
	"sync/atomic"
	"time"
)

const (
	sets = 1 << 15
	ways = 8 // one cache line

	// A slot is some bits of the client's hash, and then its time in microseconds, which lasts 35 years.
	timeBits = 50
	timeMask = 1<<timeBits - 1
)

// Limit is how quickly requests may come.
type Limit struct {
	Site     string
	Rule     uint64
	Interval time.Duration
	Burst    int
}

// Table holds the clients that are in debt. When it is full, those that owe least are forgotten. The zero value is ready.
type Table struct {
	slots [sets][ways]atomic.Uint64
}

var seed = maphash.MakeSeed()

type bucket struct {
	site   string
	rule   uint64
	client [16]byte
}

// Take counts a request, or says how long the client must wait. now is from any fixed point, and never goes back.
func (t *Table) Take(client netip.Addr, l Limit, now time.Duration) (wait time.Duration) {
	b := bucket{l.Site, l.Rule, client.As16()}
	if client.Unmap().Is6() {
		clear(b.client[8:]) // one subscriber has a /64
	}
	hash := maphash.Comparable(seed, b)
	set, check := &t.slots[hash%sets], hash&^timeMask
	at, interval := uint64(now.Microseconds()), uint64(max(l.Interval.Microseconds(), 1))
	for {
		slot, old := find(set, check)
		paidUp := at
		if old&^timeMask == check {
			paidUp = max(paidUp, old&timeMask)
		}
		if allowed := at + interval*uint64(l.Burst-1); paidUp > allowed {
			return time.Duration(paidUp-allowed) * time.Microsecond
		}
		taken := slot.CompareAndSwap(old, check|(paidUp+interval))
		if taken {
			return 0
		}
	}
}

// find gives the client's slot, or else that of whoever owes least.
func find(set *[ways]atomic.Uint64, check uint64) (slot *atomic.Uint64, value uint64) {
	for i := range set {
		found := set[i].Load()
		if found&^timeMask == check {
			return &set[i], found
		}
		if slot == nil || found&timeMask < value&timeMask {
			slot, value = &set[i], found
		}
	}
	return slot, value
}
