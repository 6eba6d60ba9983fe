package tier

import (
	"time"

	"tiercache/tier/message"
	"tiercache/tier/peerproto"
)

// healthFor is what a parent tells its peer about itself, for the peer to judge it by.
func healthFor(q *message.Query, r *message.Response, outcome *message.Outcome, emergency bool) (h peerproto.Health) {
	forwarded := outcome.Forward.Why != ""
	// All the time of a hit is this node's own, unless its bytes may come from another request's fetch.
	if forwarded || r.Local || outcome.Collapsed || r.PartSize > 0 || q.Sync != message.NothingListed {
		h.Waited = time.Since(q.Arrived)
	}
	stale := !r.Local && outcome.Forward.Status == 0 && (r.Invalidated() || r.At >= r.Freshness.Expires)
	switch {
	case q.Vhost == nil:
	case r.Detail == emergencyDetail, emergency && stale && !forwarded:
		h.Trouble, h.Makeshift = peerproto.Emergency, true
	case (stale || r.Cause != 0) && q.Vhost.Upstream.Unreachable():
		h.Trouble, h.Makeshift = peerproto.OriginUnreachable, true
	case emergency:
		h.Trouble = peerproto.Emergency
	case q.Vhost.Upstream.Unreachable():
		h.Trouble = peerproto.OriginUnreachable
	}
	return h
}
