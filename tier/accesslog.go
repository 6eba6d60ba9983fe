package tier

import (
	"net/netip"
	"time"

	"tiercache/tier/message"
	"tiercache/tier/peerproto"
	"tiercache/tier/vhost"
	"tiercache/tier/watch"
)

// Record describes a finished request. Its strings are good only during the call that it is passed to.
type Record struct {
	Request  *message.Request
	ID       string
	Client   netip.Addr
	Vhost    string
	Status   int
	Bytes    int64
	Took     time.Duration
	Result   vhost.Result
	Detail   string // as in Cache-Status
	Upstream string
	Aborted  bool
}

// AccessLog takes a record of every request. It must not block.
type AccessLog interface{ Log(Record) }

// SetAccessLog starts, replaces or, with nil, stops the access log.
func (t *Tier) SetAccessLog(log AccessLog) {
	if log == nil {
		t.accessLog.Store(nil)
		return
	}
	t.accessLog.Store(&log)
}

// record counts how long the request took, and hands it to those who watch and to the access log.
func (t *Tier) record(q *message.Query, r *message.Response, out *output, err error) {
	took := time.Since(q.Arrived)
	out.counters.AddLatency(took)
	outcome := r.OutcomeAs(out.status)
	t.watch.Observe(&watch.Request{
		Query: q, Response: r, Outcome: &outcome, Status: out.status, Head: out.head, Bytes: out.written, Micros: took.Microseconds(), Aborted: err != nil,
	})
	log := t.accessLog.Load()
	if log == nil {
		return
	}
	record := Record{
		Request: q.Request, ID: q.ID(), Client: q.Client.Client, Status: out.status, Bytes: out.written, Took: took,
		Result: outcome.Result, Detail: outcome.Explanation(), Upstream: outcome.Forward.Upstream, Aborted: err != nil,
	}
	if q.Vhost != nil {
		record.Vhost = q.Vhost.Name
	}
	(*log).Log(record)
}

func (t *Tier) countersFor(q *message.Query, r *message.Response) *vhost.Counters {
	switch {
	case q.Vhost == nil:
		return &t.unrouted
	case q.Mode == peerproto.StoredOnly && r.Result == vhost.Error:
		return &t.emptyHanded
	}
	return q.Vhost.Counters
}
