package vhost

import (
	"sync/atomic"
	"time"

	"tiercache/tier/ttl"
)

// LatencyBounds are the upper ends of the latency buckets; one more takes the rest.
var LatencyBounds = [...]time.Duration{
	250 * time.Microsecond, time.Millisecond, 5 * time.Millisecond, 25 * time.Millisecond,
	100 * time.Millisecond, 500 * time.Millisecond, 2500 * time.Millisecond, 10 * time.Second,
}

// ClassCount is the number of status classes.
const ClassCount = 5

// Counters are a vhost's running totals. They survive a reload. Bytes are body bytes.
type Counters struct {
	results       [ResultCount]atomic.Uint64
	classes       [ClassCount]atomic.Uint64
	notStored     [ttl.ReasonCount]atomic.Uint64
	clientBytes   atomic.Uint64
	latencySum    atomic.Uint64
	latency       [len(LatencyBounds) + 1]atomic.Uint64
	origin, peers Inflow
	waiting       atomic.Int64

	compressions, compressionsSkipped atomic.Uint64
}

// Inflow counts the responses of one kind of upstream.
type Inflow struct{ Requests, Bytes atomic.Uint64 }

// From gives the counts for other nodes, or for the origin.
func (c *Counters) From(peer bool) *Inflow {
	if peer {
		return &c.peers
	}
	return &c.origin
}

// Totals is a reading of Counters.
type Totals struct {
	Results        [ResultCount]uint64
	Classes        [ClassCount]uint64 // by the first digit of the status, less one
	NotStored      [ttl.ReasonCount]uint64
	ClientBytes    uint64
	OriginRequests uint64
	OriginBytes    uint64
	PeerRequests   uint64 // that this node made of other nodes
	PeerBytes      uint64
	Latency        [len(LatencyBounds) + 1]uint64 // not cumulative
	LatencySum     time.Duration
	Waiting        int64 // just now, for the response to another request

	Compressions, CompressionsSkipped uint64
}

// Read returns the totals so far.
func (c *Counters) Read() Totals {
	totals := Totals{
		ClientBytes:    c.clientBytes.Load(),
		OriginRequests: c.origin.Requests.Load(),
		OriginBytes:    c.origin.Bytes.Load(),
		PeerRequests:   c.peers.Requests.Load(),
		PeerBytes:      c.peers.Bytes.Load(),
		LatencySum:     time.Duration(c.latencySum.Load()) * time.Microsecond,
		Waiting:        c.waiting.Load(),
	}
	totals.Compressions, totals.CompressionsSkipped = c.compressions.Load(), c.compressionsSkipped.Load()
	for i := range c.results {
		totals.Results[i] = c.results[i].Load()
	}
	for i := range c.classes {
		totals.Classes[i] = c.classes[i].Load()
	}
	for i := range c.notStored {
		totals.NotStored[i] = c.notStored[i].Load()
	}
	for i := range c.latency {
		totals.Latency[i] = c.latency[i].Load()
	}
	return totals
}

// AddResponse counts one. A status beyond 599 is of the last class.
func (c *Counters) AddResponse(r Result, status int) {
	c.results[r].Add(1)
	c.classes[min(max(status/100, 1), ClassCount)-1].Add(1)
}

// AddNotStored counts a response of upstream's that was not stored.
func (c *Counters) AddNotStored(why ttl.Reason) { c.notStored[why].Add(1) }

// AddClientBytes counts body bytes for clients.
func (c *Counters) AddClientBytes(n int64) { c.clientBytes.Add(uint64(n)) }

// AddWaiting changes the number of requests that wait for another's fetch.
func (c *Counters) AddWaiting(n int64) { c.waiting.Add(n) }

// AddCompression counts a body that has been coded.
func (c *Counters) AddCompression() { c.compressions.Add(1) }

// AddCompressionSkipped counts a body that went plain because the compressors were busy.
func (c *Counters) AddCompressionSkipped() { c.compressionsSkipped.Add(1) }

// AddLatency counts how long a request took.
func (c *Counters) AddLatency(took time.Duration) {
	bucket := 0
	for bucket < len(LatencyBounds) && took > LatencyBounds[bucket] {
		bucket++
	}
	c.latency[bucket].Add(1)
	c.latencySum.Add(uint64(max(took.Microseconds(), 0)))
}
