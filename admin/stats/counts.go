// Package stats turns the vhosts' running totals into figures for a stretch of
// time. It samples them once a second, so requests pay nothing for it.
package stats

import (
	"math"
	"math/bits"

	"tiercache/tier/vhost"
)

// Counts is the traffic of some stretch of time. Bytes are body bytes.
type Counts struct {
	Results     [vhost.ResultCount]uint64
	ClientBytes uint64

	UpstreamRequests, UpstreamBytes uint64
	OriginRequests, OriginBytes     uint64 // the part of upstream that is not other nodes
}

func countsOf(t vhost.Totals) Counts {
	return Counts{
		Results: t.Results, ClientBytes: t.ClientBytes,
		UpstreamRequests: t.OriginRequests + t.PeerRequests, UpstreamBytes: t.OriginBytes + t.PeerBytes,
		OriginRequests: t.OriginRequests, OriginBytes: t.OriginBytes,
	}
}

func (c Counts) plus(other Counts) Counts {
	return c.combine(other, func(a, b uint64) uint64 { return a + b })
}

func (c Counts) minus(other Counts) Counts {
	return c.combine(other, func(a, b uint64) uint64 { return a - b })
}

func (c Counts) combine(other Counts, op func(a, b uint64) uint64) Counts {
	for i := range c.Results {
		c.Results[i] = op(c.Results[i], other.Results[i])
	}
	c.ClientBytes = op(c.ClientBytes, other.ClientBytes)
	c.UpstreamRequests, c.UpstreamBytes = op(c.UpstreamRequests, other.UpstreamRequests), op(c.UpstreamBytes, other.UpstreamBytes)
	c.OriginRequests, c.OriginBytes = op(c.OriginRequests, other.OriginRequests), op(c.OriginBytes, other.OriginBytes)
	return c
}

// Requests sums all results.
func (c Counts) Requests() (sum uint64) {
	for _, n := range c.Results {
		sum += n
	}
	return sum
}

// Hits sums the results that are hits.
func (c Counts) Hits() (sum uint64) {
	for result, n := range c.Results {
		if vhost.Result(result).IsHit() {
			sum += n
		}
	}
	return sum
}

// Ratio is in hundredths of a percent, rounded towards zero.
type Ratio int32

// Percent drops the hundredths.
func (r Ratio) Percent() int { return int(r / 100) }

// RequestHitRatio is the hits' share of all results; 0 without requests.
func (c Counts) RequestHitRatio() Ratio { return ratio(c.Hits(), c.Requests()) }

// ByteHitRatio is the share of the clients' bytes that did not come from upstream.
// It is negative when more was fetched than sent, and 0 when nothing was sent.
func (c Counts) ByteHitRatio() Ratio {
	if c.UpstreamBytes > c.ClientBytes {
		return -ratio(c.UpstreamBytes-c.ClientBytes, c.ClientBytes)
	}
	return ratio(c.ClientBytes-c.UpstreamBytes, c.ClientBytes)
}

func ratio(part, whole uint64) Ratio {
	if whole == 0 {
		return 0
	}
	high, low := bits.Mul64(part, 10_000)
	if high >= whole {
		return math.MaxInt32
	}
	quotient, _ := bits.Div64(high, low, whole)
	return Ratio(min(quotient, math.MaxInt32))
}
