package stats

import (
	"math"
	"math/rand/v2"
	"testing"

	"tiercache/tier/vhost"
)

type fakeCounters struct{ vhost.Totals }

func (f *fakeCounters) Read() vhost.Totals { return f.Totals }

func TestWindowsAgreeWithASumOverEverySecond(t *testing.T) {
	random := rand.New(rand.NewPCG(9, 9))
	site := new(fakeCounters)
	h := NewHistory(func() []Counters { return []Counters{site} })
	totals := []uint64{0}
	since := func(seconds int) uint64 { return totals[len(totals)-1] - totals[max(0, len(totals)-1-seconds)] }
	for second := int64(1); second <= 9000; second++ {
		if idle := second/700%3 == 2; !idle {
			site.Results[vhost.Hit] += random.Uint64N(3)
		}
		totals = append(totals, site.Results[vhost.Hit])
		h.sample(second)
		for _, minutes := range []int{LastSecond, 1, FiveMinutes, 17, MaxMinutes} {
			least := since(max(1, minutes*60))
			most := least
			if minutes > FiveMinutes {
				most = since(minutes*60 + coarseStep)
			}
			host, _ := h.Host(minutes)
			if got := h.Of(site, minutes).Requests(); got < least || got > most || host.Requests() != got {
				t.Fatalf("second %d, %d minutes: vhost %d and host %d, want %d to %d", second, minutes, got, host.Requests(), least, most)
			}
		}
		if marks := len(h.host.exact) + len(h.host.coarse); marks > 550 {
			t.Fatalf("second %d: %d marks are kept", second, marks)
		}
	}
}

func TestOnlyLongWindowsIncludeTheRunningSecond(t *testing.T) {
	site := new(fakeCounters)
	h := NewHistory(func() []Counters { return []Counters{site} })
	site.ClientBytes = 10
	h.sample(1)
	site.ClientBytes = 15
	if last, five := h.Of(site, LastSecond).ClientBytes, h.Of(site, FiveMinutes).ClientBytes; last != 10 || five != 15 {
		t.Fatalf("last second %d, five minutes %d; want 10 and 15", last, five)
	}
	h.sample(2)
	h.sample(3)
	each, newest := h.Seconds(100)
	if newest != 3 || len(each) != 3 || each[0].ClientBytes != 10 || each[1].ClientBytes != 5 || each[2].ClientBytes != 0 {
		t.Fatalf("seconds up to %d: %+v", newest, each)
	}
}

func TestHostKeepsTheTrafficOfARemovedVhost(t *testing.T) {
	removed, added := &fakeCounters{vhost.Totals{ClientBytes: 100}}, &fakeCounters{vhost.Totals{ClientBytes: 1}}
	current := removed
	h := NewHistory(func() []Counters { return []Counters{current} })
	h.sample(1)
	removed.ClientBytes, current = 120, added
	h.sample(2)
	five, _ := h.Host(FiveMinutes)
	last, _ := h.Host(LastSecond)
	if five.ClientBytes != 121 || last.ClientBytes != 21 || h.Of(added, FiveMinutes).ClientBytes != 1 || len(h.each) != 1 {
		t.Fatalf("five minutes %d, last second %d, %d series", five.ClientBytes, last.ClientBytes, len(h.each))
	}
}

func TestByteHitRatio(t *testing.T) {
	for _, c := range []struct {
		sent, fetched uint64
		want          Ratio
	}{
		{0, 0, 0}, {0, 50, 0}, {3, 1, 6666}, {100, 0, 10_000}, {100, 250, -15_000},
		{1 << 63, 1 << 61, 7500}, {1, 1 << 40, -math.MaxInt32}, {1, 1 << 63, -math.MaxInt32},
	} {
		if got := (Counts{ClientBytes: c.sent, UpstreamBytes: c.fetched}).ByteHitRatio(); got != c.want {
			t.Errorf("%d sent and %d fetched: %d, want %d", c.sent, c.fetched, got, c.want)
		}
	}
}
