package watch

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"tiercache/tier/ttl"
)

const (
	// period is how long one set of sketches fills. The lists are of the present one and the one before.
	period = 5 * time.Minute

	// In each second, so many requests are counted, then as many again of every second one, of every fourth, and so on.
	samplesPerStep = 1024
	// alwaysCounted is the size from which a response is too weighty to be left to chance.
	alwaysCounted = 1 << 20
)

// Top finds the URLs with the most traffic from clients.
type Top struct {
	samples atomic.Uint64 // a second, and in the low bits the requests counted in it
	periods [2]struct{ requests, misses, bytes, reasons sketch }
}

const sampleBits = 20

func (t *Top) count(r *Request) {
	weight := uint64(1)
	if r.Bytes < alwaysCounted {
		weight = t.sample(uint64(r.Began / 1000))
	}
	if weight == 0 {
		return
	}
	now, url := r.Began/period.Milliseconds(), r.Key.Group
	sketches := &t.periods[now&1]
	sketches.requests.add(now, 0, url, true, weight)
	if r.Bytes > 0 {
		sketches.bytes.add(now, 0, url, true, weight*uint64(r.Bytes))
	}
	if !r.Outcome.Result.IsHit() {
		sketches.misses.add(now, 0, url, true, weight)
	}
	if reason := r.NotStored(); reason != ttl.Storable {
		sketches.reasons.add(now, uint8(reason), url, false, weight)
	}
}

// sample gives the number of requests that this one stands for, or 0.
func (t *Top) sample(second uint64) uint64 {
	state := t.samples.Load()
	if counted := state >> sampleBits; second > counted || counted-second > uint64(period/time.Second) { // or the clock was set back
		t.samples.Store(second<<sampleBits | 1)
		return 1
	}
	weight := uint64(1) << min(state%(1<<sampleBits)/samplesPerStep, 32)
	if rand.Uint64()&(weight-1) != 0 {
		return 0
	}
	t.samples.Add(1)
	return weight
}

// Lists are estimates, the largest first.
type Lists struct {
	Requests  []Ranked `json:"requests"`
	Misses    []Ranked `json:"misses"`
	Bytes     []Ranked `json:"bytes"`
	NotStored []Ranked `json:"not_stored"`
}

// Ranked is a key's URL and its count. In NotStored it is a reason and its count, and the URL is the latest that had it.
type Ranked struct {
	Reason string `json:"reason,omitempty"`
	URL    string `json:"url"`
	Count  uint64 `json:"count"`
}

// Read gives the lists of the last five to ten minutes, each at most limit long.
func (t *Top) Read(now time.Time, limit int) Lists {
	var all Lists
	latest := now.UnixMilli() / period.Milliseconds()
	for p := latest - 1; p <= latest; p++ {
		sketches := &t.periods[p&1]
		all.Requests = sketches.requests.appendRanked(all.Requests, p)
		all.Misses = sketches.misses.appendRanked(all.Misses, p)
		all.Bytes = sketches.bytes.appendRanked(all.Bytes, p)
		all.NotStored = sketches.reasons.appendRanked(all.NotStored, p)
	}
	return Merge(limit, all)
}

func (s *sketch) appendRanked(list []Ranked, period int64) []Ranked {
	s.each(period, func(kind uint8, url string, weight uint64) {
		list = append(list, Ranked{ttl.Reason(kind).String(), MaskURL(url), weight})
	})
	return list
}

// Merge sums lists, such as those of several nodes.
func Merge(limit int, several ...Lists) (sum Lists) {
	for _, l := range several {
		sum = Lists{append(sum.Requests, l.Requests...), append(sum.Misses, l.Misses...), append(sum.Bytes, l.Bytes...), append(sum.NotStored, l.NotStored...)}
	}
	return Lists{rank(sum.Requests, limit), rank(sum.Misses, limit), rank(sum.Bytes, limit), rank(sum.NotStored, limit)}
}

func rank(entries []Ranked, limit int) []Ranked {
	ranked, places := []Ranked{}, map[string]int{}
	for _, e := range entries {
		name := cmp.Or(e.Reason, e.URL)
		if at, known := places[name]; known {
			ranked[at].URL, ranked[at].Count = e.URL, ranked[at].Count+e.Count
		} else {
			places[name], ranked = len(ranked), append(ranked, e)
		}
	}
	slices.SortFunc(ranked, func(a, b Ranked) int { return cmp.Or(cmp.Compare(b.Count, a.Count), cmp.Compare(a.URL, b.URL)) })
	return ranked[:min(len(ranked), limit)]
}
