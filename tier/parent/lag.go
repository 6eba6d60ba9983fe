package parent

import (
	"math"
	"slices"
	"sync"
	"time"
)

// A response's lag is its time less what the parent says that it spent waiting for others. It is
// the parent's own doing, whatever the URL, the client or the origin, and alike for hits and misses.
const (
	lagMemory = 10 * time.Second // of running without a stall, in which a sample's weight falls to 1/e

	// A parent is compared with the others once it has stalled so often, and for so long.
	leastStalls  = 4
	leastStalled = 3 * time.Second

	muchSlower = 10 // times

	leastSamples = 3 // for a parent to be compared with
	mostPinged   = 3 // parents at each stall, for lack of samples
)

// lags sums up a parent's recent lags. Times are in seconds.
type lags struct {
	mu      sync.Mutex
	updated time.Time
	lagSums

	// The last stall, and the end of the one before it.
	stallBegan, stallEnded, formerEnded time.Time
}

type lagSums struct{ samples, sum, squares, stalls, stalled float64 }

// typical weighs each lag by its length. A parent that runs in bursts
// has many prompt responses for each stall, which a plain mean would follow.
func (s lagSums) typical() time.Duration {
	if s.sum == 0 {
		return 0
	}
	return time.Duration(s.squares / s.sum * float64(time.Second))
}

func (s lagSums) suspect() bool {
	return s.stalls >= leastStalls && s.stalled >= leastStalled.Seconds()
}

func (s lagSums) aged(by time.Duration) lagSums {
	w := math.Exp(-max(by, 0).Seconds() / lagMemory.Seconds())
	return lagSums{w * s.samples, w * s.sum, w * s.squares, w * s.stalls, w * s.stalled}
}

// add reports whether the lag is a new stall. All the responses that one pause holds up, of either node, are one stall.
func (l *lags) add(lag, late time.Duration, now time.Time) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	began := now.Add(-lag)
	isNew := lag >= late && now.Sub(l.stallEnded) >= max(late, lag/2)
	if isNew {
		l.stallBegan, l.stallEnded, l.formerEnded = now, now, l.stallEnded
	}
	var stalled time.Duration // that is not counted yet
	if lag >= late {
		stalled = max(min(l.stallBegan.Sub(began), l.stallBegan.Sub(l.formerEnded)), 0)
		l.stallBegan = l.stallBegan.Add(-stalled)
	}
	l.lagSums, l.updated = l.aged(now.Sub(l.updated)-stalled), now
	l.samples++
	l.sum += lag.Seconds()
	l.squares += lag.Seconds() * lag.Seconds()
	l.stalled += stalled.Seconds()
	if isNew {
		l.stalls++
	}
	return isNew
}

func (l *lags) read(now time.Time) lagSums {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.aged(now.Sub(l.updated))
}

func (l *lags) reset() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.lagSums = lagSums{}
}

// judgeLag takes the lag of an exchange that has just ended.
func (pe *peer) judgeLag(lag time.Duration, began time.Time) {
	timing, slow := &pe.parents.timing, charge{reason: Slow}
	now := timing.now()
	stalled := pe.lags.add(lag, timing.late, now)
	if slices.Contains(pe.standing.charges(now), slow) {
		usual, _ := pe.othersLag(now)
		pe.review(slow, upheldIf(lag >= max(timing.late, muchSlower*usual)), began)
		pe.lags.reset() // it returns with a clean record
		return
	}
	if !stalled {
		return
	}
	usual, known := pe.othersLag(now)
	if own := pe.lags.read(now); known && own.suspect() && own.typical() >= muchSlower*usual {
		pe.passOver(slow)
	}
}

// othersLag is the median over the other parents. Those that have had too few requests are pinged, for the next time.
func (pe *peer) othersLag(now time.Time) (usual time.Duration, known bool) {
	t := pe.parents.current()
	if len(t.peers) == 1 { // in warm-up; a child's only parent is never passed over
		return pe.parents.timing.late / 4, true
	}
	var all []time.Duration
	pinged := 0
	for _, other := range t.peers {
		if other == pe || !other.well() || other.draining.Load() || !other.standing.admits("", false, now) {
			continue
		}
		sums := other.lags.read(now)
		if sums.samples >= leastSamples {
			all = append(all, sums.typical())
		}
		if sums.samples < 2*leastSamples && pinged < mostPinged {
			pinged++
			other.sampleByPing()
		}
	}
	if len(all) == 0 {
		return 0, false
	}
	slices.Sort(all)
	return all[(len(all)-1)/2], true
}

// sampleByPing times a ping in the background, unless it is doing so already.
func (pe *peer) sampleByPing() {
	busy := pe.sampling.Swap(true)
	if busy {
		return
	}
	go func() {
		defer pe.sampling.Store(false)
		timing := &pe.parents.timing
		began, ping := timing.now(), pe.ping(0)
		<-ping.done
		if now := timing.now(); ping.err == nil {
			pe.lags.add(now.Sub(began), timing.late, now)
		}
	}()
}
