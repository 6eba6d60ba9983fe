package tier

import (
	"net/netip"
	"sync/atomic"
	"time"
)

// LatencyBounds are the upper ends of the latency buckets; one more takes the rest.
var LatencyBounds = [...]time.Duration{
	250 * time.Microsecond, time.Millisecond, 5 * time.Millisecond, 25 * time.Millisecond,
	100 * time.Millisecond, 500 * time.Millisecond, 2500 * time.Millisecond, 10 * time.Second,
}

// Counters are a vhost's running totals. They survive a reload. Bytes are body bytes.
type Counters struct {
	results       [ResultCount]atomic.Uint64
	clientBytes   atomic.Uint64
	latencySum    atomic.Uint64
	latency       [len(LatencyBounds) + 1]atomic.Uint64
	origin, peers inflow
	waiting       atomic.Int64
}

// inflow counts the answers of one kind of upstream.
type inflow struct{ requests, bytes atomic.Uint64 }

func (c *Counters) from(peer bool) *inflow {
	if peer {
		return &c.peers
	}
	return &c.origin
}

// Totals is a reading of Counters.
type Totals struct {
	Results        [ResultCount]uint64
	ClientBytes    uint64
	OriginRequests uint64
	OriginBytes    uint64
	PeerRequests   uint64 // that this node made of other nodes
	PeerBytes      uint64
	Latency        [len(LatencyBounds) + 1]uint64 // not cumulative
	LatencySum     time.Duration
	Waiting        int64 // just now, for the answer to another request
}

// Read returns the totals so far.
func (c *Counters) Read() Totals {
	totals := Totals{
		ClientBytes:    c.clientBytes.Load(),
		OriginRequests: c.origin.requests.Load(),
		OriginBytes:    c.origin.bytes.Load(),
		PeerRequests:   c.peers.requests.Load(),
		PeerBytes:      c.peers.bytes.Load(),
		LatencySum:     time.Duration(c.latencySum.Load()) * time.Microsecond,
		Waiting:        c.waiting.Load(),
	}
	for i := range c.results {
		totals.Results[i] = c.results[i].Load()
	}
	for i := range c.latency {
		totals.Latency[i] = c.latency[i].Load()
	}
	return totals
}

func (c *Counters) addLatency(took time.Duration) {
	bucket := 0
	for bucket < len(LatencyBounds) && took > LatencyBounds[bucket] {
		bucket++
	}
	c.latency[bucket].Add(1)
	c.latencySum.Add(uint64(max(took.Microseconds(), 0)))
}

// Record describes a finished request. Its strings are good only during the call that it is passed to.
type Record struct {
	Request  *Request
	Client   netip.Addr
	Vhost    string
	Status   int
	Bytes    int64
	Took     time.Duration
	Result   Result
	Detail   string // as in Cache-Status
	Upstream string
	Aborted  bool
}

// AccessLog takes a record of every request. It must not block.
type AccessLog interface{ Log(Record) }
