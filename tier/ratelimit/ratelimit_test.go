package ratelimit

import (
	"encoding/binary"
	"net/netip"
	"testing"
	"time"
)

func TestABurstThenTheRate(t *testing.T) {
	table, limit := new(Table), Limit{Interval: time.Second, Burst: 3}
	for i, c := range []struct {
		client    string
		now, wait time.Duration
	}{
		{"192.0.2.1", 0, 0}, {"192.0.2.1", 0, 0}, {"::ffff:192.0.2.1", 0, 0}, {"192.0.2.1", 250 * time.Millisecond, 750 * time.Millisecond}, {"192.0.2.2", 0, 0},
		{"192.0.2.1", time.Second, 0}, {"192.0.2.1", time.Second, time.Second},
		{"2001:db8::1", 0, 0}, {"2001:db8::2", 0, 0}, {"2001:db8::3", 0, 0}, {"2001:db8::ffff:4", 0, time.Second}, {"2001:db8:0:1::1", 0, 0},
	} {
		if wait := table.Take(netip.MustParseAddr(c.client), limit, c.now); wait != c.wait {
			t.Errorf("%d: %s waits %v, want %v", i, c.client, wait, c.wait)
		}
	}
}

func TestAMillionAddressesTakeNoMemoryAndFreeNoFlooder(t *testing.T) {
	table, limit, flooder := new(Table), Limit{Interval: time.Minute, Burst: 5}, netip.MustParseAddr("192.0.2.1")
	for range limit.Burst {
		table.Take(flooder, limit, 0)
	}
	var address [4]byte
	var serial, refused uint32
	allocations := testing.AllocsPerRun(1_000_000, func() {
		serial++
		binary.BigEndian.PutUint32(address[:], 10<<24|serial)
		if table.Take(netip.AddrFrom4(address), limit, 0) > 0 {
			refused++
		}
	})
	// One address in 500 million shares the flooder's slot.
	if allocations > 0 || refused > 1 || table.Take(flooder, limit, 0) == 0 {
		t.Errorf("%v allocations each, and %d were refused", allocations, refused)
	}
}
