package tier

import (
	"net/http"

	"tiercache/tier/fetch"
	"tiercache/tier/message"
	"tiercache/tier/vhost"
)

// takeNotice does for a write that has passed through another parent what it would have done here.
// That parent has counted and logged the request, so this one does not.
func (t *Tier) takeNotice(q *message.Query, out *output) error {
	write := q.Own()
	// In this order: a warm-up that begins after the invalidation must find the key noted.
	fetch.NoteWrite(t.env.Parents, write, write.Header)
	t.cache.InvalidateWritten(write, write.Header)
	out.counters = &t.notices
	return deliver(q, t.node.Reply(q.Began, vhost.ClientRefreshMiss, http.StatusNoContent, "text/plain", ""), out)
}
