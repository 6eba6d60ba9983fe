package stats

import (
	"context"
	"sync"
	"time"

	"tiercache/tier/vhost"
)

// The windows that have a name. A window is a number of minutes, up to MaxMinutes.
const (
	LastSecond  = 0
	FiveMinutes = 5
	MaxMinutes  = keptSeconds / 60
)

// Counters is a running total. Its identity tells a vhost that was removed and added again from one that stayed.
type Counters interface{ Read() vhost.Totals }

// History remembers the last hour of a node's counters.
type History struct {
	list    func() []Counters
	started time.Time

	mu      sync.Mutex
	second  int64 // of the last sample, counted from started
	each    map[Counters]*series
	host    series
	retired Counts // of removed vhosts, which the node's own figures keep
}

// NewHistory follows whatever list returns at each sample.
func NewHistory(list func() []Counters) *History {
	return &History{list: list, started: time.Now(), each: map[Counters]*series{}}
}

// Uptime is the whole seconds since NewHistory.
func (h *History) Uptime() int64 { return int64(time.Since(h.started) / time.Second) }

// Run samples until ctx ends.
func (h *History) Run(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(time.Second - time.Since(h.started)%time.Second):
			h.sample(h.Uptime())
		}
	}
}

func (h *History) sample(second int64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.second = second
	h.host.record(second, h.readAll())
	for counters, past := range h.each {
		past.record(second, countsOf(counters.Read()))
	}
}

// readAll catches up with added and removed vhosts, and gives the node's total.
func (h *History) readAll() (total Counts) {
	current := make(map[Counters]*series, len(h.each))
	for _, counters := range h.list() {
		current[counters] = h.each[counters]
		if current[counters] == nil {
			current[counters] = new(series)
		}
		total = total.plus(countsOf(counters.Read()))
	}
	for counters := range h.each {
		if current[counters] == nil {
			h.retired = h.retired.plus(countsOf(counters.Read()))
		}
	}
	h.each = current
	return total.plus(h.retired)
}

// Host gives the whole node's traffic in a window, and the window's length in seconds so far.
func (h *History) Host(minutes int) (counts Counts, seconds int64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.window(&h.host, h.readAll(), minutes), max(1, min(int64(minutes)*60, h.second))
}

// Of gives one vhost's traffic in a window.
func (h *History) Of(counters Counters, minutes int) Counts {
	h.mu.Lock()
	defer h.mu.Unlock()
	past := h.each[counters]
	if past == nil {
		past = new(series)
	}
	return h.window(past, countsOf(counters.Read()), minutes)
}

// window ends at the last sample for LastSecond, so that a poll each second sees
// each request once. Longer ones end now, and so include a request just answered.
func (h *History) window(past *series, now Counts, minutes int) Counts {
	if minutes == LastSecond {
		return past.during(h.second)
	}
	return now.minus(past.at(h.second - int64(minutes)*60))
}

// Seconds gives the node's traffic in each of the last count seconds, oldest
// first, and the number of the newest. It goes back five minutes at most.
func (h *History) Seconds(count int) (each []Counts, newest int64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for second := max(1, h.second-int64(min(count, exactSeconds))+1); second <= h.second; second++ {
		each = append(each, h.host.during(second))
	}
	return each, h.second
}

// Total gives a vhost's traffic since it was added.
func Total(counters Counters) Counts { return countsOf(counters.Read()) }
