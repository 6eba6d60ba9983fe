package tier

import (
	"errors"
	"io"

	"tiercache/tier/header"
	"tiercache/tier/ttl"
	"tiercache/tier/upstream"
)

// answer is what the client is to get. Its body is the object's, or arrives
// through reader, or is relayed; a gap in any of them is fetched on the way.
type answer struct {
	entry
	size     int64       // -1 while unknown
	personal header.List // for this client alone
	reader   *reader
	relayed  *relayed
	local    bool // made here, not by the origin
	verbatim bool // upstream has already dealt with the client's conditions and Range

	// How it came about, for X-Cache, Cache-Status and the access log.
	result         Result
	forward        forward
	forwardStatus  int
	reason         ttl.Reason
	cause          upstream.Cause
	detail         string
	source         string
	upstreamStatus string // the Cache-Status that it came with
	stored         bool
	collapsed      bool
	aged           bool // it has been in a store, here or upstream
}

// relayed is a body that goes straight from upstream to one client.
type relayed struct {
	body    io.ReadCloser
	at, end int64
}

// close gives up the answer's sources.
func (a *answer) close() {
	if a.reader != nil {
		a.reader.close()
		a.reader = nil
	}
	if a.relayed != nil {
		a.relayed.body.Close()
		a.relayed = nil
	}
}

// cameFrom notes why upstream was asked and what it said. A failure that a parent reports is an answer too.
func (a *answer) cameFrom(why forward, got *fetched, err error) {
	if reported, ok := errors.AsType[*reportedFailure](err); ok {
		got = reported.in
	}
	if a.forward = why; got != nil {
		a.forwardStatus, a.source, a.upstreamStatus = got.Status, got.Source, got.Header.Joined("Cache-Status")
	}
}

// touchedUpstream turns a hit into a miss when a part of it has to be fetched.
func (a *answer) touchedUpstream(got *fetched) {
	if a.forward == "" {
		a.result = Miss
		a.cameFrom(forwardPartial, got, nil)
	}
}

func (a *answer) explanation() string {
	if a.detail != "" {
		return a.detail
	}
	return a.reason.String()
}
