package tier

import (
	"errors"
	"net/http"
	"sync"

	"tiercache/tier/fill"
	"tiercache/tier/message"
	"tiercache/tier/object"
	"tiercache/tier/peerproto"
	"tiercache/tier/signing"
	"tiercache/tier/vhost"
)

// maxRestarts bounds how often a request starts again because its entry proved unusable.
const maxRestarts = 2

// errRestart means that nothing has been sent and the entry in hand has been dropped.
var errRestart = errors.New("the stored entry cannot be completed")

// Serve takes one request from its head to its log line. An error means that
// the response broke off, and the client must see the transfer fail.
func (t *Tier) Serve(req *message.Request, w message.Responder) error {
	s := t.begin(req, w)
	defer s.release()
	q, out := &s.query, &s.out

	q.KeyEpoch = t.env.Purge.KeyEpoch()
	asked := q.Target // with its tokens
	peer := t.route(s)
	if q.Vhost == nil && peer.Vhost != "" && peer.Meaning == "" {
		return errNoSuchVhost
	}
	if q.Vhost != nil && !q.FromPeer {
		w.SetKeepAlive(q.Vhost.ClientKeepAlive)
	}
	if answer := t.answerChallenge(q); answer != nil {
		return t.finish(q, answer, out)
	}
	if reply := t.replyItself(q); reply != nil {
		return t.finish(q, reply, out)
	}
	if refusal := t.admit(s, &peer); refusal != nil {
		return t.finish(q, refusal, out)
	}
	sent := q.Header
	if !q.FromPeer {
		t.refreshIfAsked(q)
		if redirect := t.redirectToHTTPS(q, asked); redirect != nil {
			return t.finish(q, redirect, out)
		}
		q.ApplyRequestRules()
		out.rate, out.boost = q.Vhost.Throttle.Limit(&q.Client)
	}

	s.key = q.BuildKey(s.key)
	if q.Mode == peerproto.Written {
		return t.takeNotice(q, out)
	}
	if refusal := s.checkTokenForDerived(); refusal != nil {
		return t.finish(q, refusal, out)
	}
	s.setApartByHeaderRules()
	why := bypassReason(q)
	if why == "" || q.Vhost.Origin.S3.Enabled() { // a bucket gets the rewritten URL either way
		if r := t.screen(s, sent, &peer); r != nil {
			return t.finish(q, r, out)
		}
	}
	if why == "" && q.Method == http.MethodPost {
		why = takeContent(q)
	}
	if why != "" {
		if refusal := t.limitMiss(q); refusal != nil {
			return t.finish(q, refusal, out)
		}
		r := t.fills.Bypass(q.Own(), why)
		return t.finish(q, &r, out)
	}

	now := q.Began
	q.Sync = t.cache.CatchUp(&peer)
	if q.Sync == message.CaughtUp && t.env.Purge.KeysChanged(q.KeyEpoch) {
		q.Sync = message.Behind // what it listed may have been resolved only under the new settings
	}
	if q.Sync != message.NothingListed {
		now = t.now().UnixMilli()
	}
	var last fill.Retry
	for range maxRestarts + 1 {
		r := t.respond(q, &last, now)
		if err := t.finish(q, &r, out); !errors.Is(err, errRestart) {
			return err
		}
		now = t.now().UnixMilli()
	}
	return t.finish(q, t.node.Page(now, vhost.Error, http.StatusBadGateway, "unstable-object", "The object kept changing while it was read."), out)
}

// respond looks the request up, and does what decide says. last carries what it learns to the next look-up.
func (t *Tier) respond(q *message.Query, last *fill.Retry, now int64) message.Response {
	for {
		found := t.cache.Lookup(q, last.Variant, now)
		last.Variant = found.Variant
		switch d := decide(q, &found, t.load(q, &found)); d.action {
		case serve:
			return t.fills.Stored(q, &found.Entry, d.stale, found.At)
		case serveAndExtend:
			extended := t.cache.Extend(&found, d.stale, found.At, q.Vhost.TTL.OriginBusy)
			return t.fills.Stored(q, &extended, d.stale, found.At)
		case serveAndRefresh:
			t.fills.Refresh(q, &found)
			return t.fills.Stored(q, &found.Entry, object.NotStale, found.At)
		case standIn:
			return t.fills.StandIn(q, &found, d.stale, found.At)
		case refuseUncached, refuseInEmergency, repeatFailure:
			return *refusal(q, &found, d.action)
		}
		if refusal := t.limitMiss(q); refusal != nil {
			return *refusal
		}
		r, retry := t.fills.Do(q.Own(), found, *last)
		if retry == nil {
			return r
		}
		*last, now = *retry, t.now().UnixMilli()
	}
}

// finish delivers a response and logs the request, unless it is to start again.
func (t *Tier) finish(q *message.Query, r *message.Response, out *output) error {
	defer r.Close()
	out.counters, out.emergency = t.countersFor(q, r), q.FromPeer && t.cache.Emergency()
	if r.Object != nil && !r.Local {
		t.cache.Activity.Touch(r.Object.Version, r.At)
	}
	err := t.compressor.Apply(q, r, &out.coding)
	if err == nil {
		err = deliver(q, r, out)
	}
	switch {
	case err == nil || out.status != 0:
		t.record(q, r, out, err)
		return err
	case errors.Is(err, message.ErrChanged):
		return errRestart
	}
	// The first bytes of the body cannot be had, and the head is still unsent.
	r.Close()
	return t.finish(q, failurePage(q, err, t.now().UnixMilli()), out)
}

// Refuse responds to a request that is too malformed to be served.
func (t *Tier) Refuse(req *message.Request, w message.Responder, status int, why string) error {
	s := t.begin(req, w)
	defer s.release()
	q := &s.query
	q.Client.Client = req.Remote
	s.dropTokens(t.env.Router.Routes())
	return t.finish(q, t.node.Page(q.Began, vhost.Error, status, "bad-request", why), &s.out)
}

// scratch is the memory that a hit needs, so that it allocates none.
type scratch struct {
	query  message.Query
	out    output
	key    []byte
	tokens signing.Carried
}

var scratches = sync.Pool{New: func() any { return new(scratch) }}

func (t *Tier) begin(req *message.Request, w message.Responder) *scratch {
	s := scratches.Get().(*scratch)
	s.query.Request, s.query.Node, s.query.Began, s.out.w = req, t.node, req.Arrived.UnixMilli(), w
	s.query.Caller = &s.out
	if t.env.Now != nil {
		s.query.Began = t.now().UnixMilli()
	}
	return s
}

func (s *scratch) release() {
	s.out.awaitInterims()
	s.tokens.Reset()
	*s = scratch{key: s.key[:0], tokens: s.tokens, out: output{head: s.out.head[:0], edits: s.out.edits, coding: s.out.coding.Emptied()}}
	scratches.Put(s)
}
