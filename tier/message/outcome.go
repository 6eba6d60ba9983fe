package message

import (
	"tiercache/tier/object"
	"tiercache/tier/ttl"
	"tiercache/tier/upstream"
	"tiercache/tier/vhost"
)

// Outcome is how a response came about, for X-Cache, Cache-Status and the access log.
type Outcome struct {
	Result    vhost.Result
	Forward   Forward
	Reason    ttl.Reason     // why it is not stored
	Cause     upstream.Cause // of the failure that it reports
	Detail    string
	Stored    bool
	Collapsed bool
	Aged      bool // it has been in a store, here or upstream
}

// Explanation is the detail of Cache-Status and the access log.
func (o *Outcome) Explanation() string {
	if o.Detail != "" {
		return o.Detail
	}
	return o.Reason.String()
}

// Forward is why upstream was asked, and what it said.
type Forward struct {
	Why         ForwardReason
	Status      int
	Upstream    string // the origin's address or the parent's name
	CacheStatus string
	Received    int64 // Unix milliseconds
}

// ForwardReason is why a request went upstream, as RFC 9211 names it; "" when it did not.
type ForwardReason string

// The reasons.
const (
	ForwardBypass   ForwardReason = "bypass"
	ForwardMethod   ForwardReason = "method"
	ForwardURIMiss  ForwardReason = "uri-miss"
	ForwardVaryMiss ForwardReason = "vary-miss"
	ForwardRequest  ForwardReason = "request"
	ForwardStale    ForwardReason = "stale"
	ForwardPartial  ForwardReason = "partial"
)

// StaleResult is the result of serving an entry, stale for the given reason or not.
func StaleResult(why object.StaleReason) vhost.Result {
	switch why {
	case object.StaleByOutage:
		return vhost.RefFailHit
	case object.StaleByError:
		return vhost.IMSHit
	}
	return vhost.Hit
}
