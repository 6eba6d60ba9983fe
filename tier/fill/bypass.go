package fill

import (
	"tiercache/tier/fetch"
	"tiercache/tier/message"
	"tiercache/tier/object"
	"tiercache/tier/peerproto"
	"tiercache/tier/ttl"
	"tiercache/tier/vhost"
)

// Bypass streams a request upstream and relays its response, storing nothing.
func (f *Filler) Bypass(q *message.Owned, why message.ForwardReason) message.Response {
	if q.Mode == peerproto.StoredOnly {
		return *q.Node.NotStored(f.now())
	}
	client := q.Caller.Watch()
	got, err := f.upstream.Fetch(q, fetch.Plan{Form: fetch.Bypass, Context: client, Interim: q.Caller.Interim})
	if err != nil && client.Err() != nil {
		if !q.Safe() {
			f.cache.InvalidateWritten(q, nil) // the origin may have acted all the same
		}
		r := q.Node.Gone(f.now(), vhost.ClientRefreshMiss)
		r.Forward.Why = why
		return *r
	}
	if err != nil {
		cause, _ := fetch.CauseOf(err, &q.Vhost.TTL)
		now := f.now()
		r := q.FailurePage(now, cause, now)
		r.Forward = fetch.FailedForward(why, err)
		return *r
	}
	if !q.Safe() && got.Status < 400 {
		f.cache.InvalidateWritten(q, got.Header)
	}
	a := attempt{Filler: f, q: q}
	c := object.Cacheability{Reason: ttl.Bypassed, Freshness: ttl.Freshness{Born: got.Born()}}
	r := a.relay(got, got.Body, &c, vhost.ClientRefreshMiss)
	r.Forward = got.Forward(why)
	if got.Tunnel != nil {
		r.Tunnel = &message.Tunnel{Tunnel: got.Tunnel, Protocol: got.Upgrade, Inflow: q.Vhost.Counters.From(got.FromPeer)}
	}
	return r
}
