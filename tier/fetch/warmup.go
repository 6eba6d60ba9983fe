package fetch

import (
	"io"
	"time"

	"github.com/zeebo/xxh3"

	"tiercache/tier/message"
	"tiercache/tier/parent"
	"tiercache/tier/peerproto"
	"tiercache/tier/ttl"
)

// warmUp is a parent's upstream: the origin, but first the previous owner of a key that it has just gained.
type warmUp struct {
	parents *parent.Parents
	origin  Upstream
	now     func() time.Time
}

func (w warmUp) Fetch(q *message.Owned, p Plan) (*Fetched, error) {
	if p.WarmUp && w.parents.Warming() && !q.SkipsStore() {
		if got := w.askPreviousOwner(q, &p); got != nil {
			return got, nil
		}
	}
	if p.Form == Bypass && !q.Safe() {
		w.parents.NoteWrite(xxh3.HashString(q.Key.Group))
	}
	return w.origin.Fetch(q, p)
}

func (w warmUp) askPreviousOwner(q *message.Owned, p *Plan) *Fetched {
	sent, r := w.now(), peerRequest(q, p, peerproto.StoredOnly)
	response, responded := w.parents.FetchPrevious(p.context(), &r)
	if !responded {
		return nil
	}
	if peerproto.ReadVerdict(response.Header, 0).Reason != ttl.Storable {
		drain(response.Body)
		return nil
	}
	return accept(q, response, sent, w.now(), w.parents)
}

// drain reads a short body to its end, so that its connection can be used again.
func drain(body io.ReadCloser) {
	_, _ = io.CopyN(io.Discard, body, 4096)
	body.Close()
}
