package fetch

import (
	"io"
	"net/http"
	"time"

	"github.com/zeebo/xxh3"

	"tiercache/tier/header"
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
	if p.WarmUp && w.parents.Warming() && !q.SkipsStore() && !q.Peer.OtherPurges {
		if got := w.askPreviousOwner(q, &p); got != nil {
			return got, nil
		}
	}
	if p.Form == Bypass && !q.Safe() {
		return w.write(q, p)
	}
	return w.origin.Fetch(q, p)
}

// write sends an unsafe request, and tells the parents that the child has named.
func (w warmUp) write(q *message.Owned, p Plan) (*Fetched, error) {
	NoteWrite(w.parents, q, nil)
	got, err := w.origin.Fetch(q, p)
	var response header.List
	switch {
	case err == nil && got.Status < http.StatusBadRequest:
		response = got.Header
		NoteWrite(w.parents, q, response)
	case p.context().Err() == nil: // once the client has left, nobody knows what the origin did
		return got, err
	}
	if listeners := peerproto.Names(q.Header, peerproto.TellField); q.FromPeer && len(listeners) > 0 {
		r := peerRequest(q, &p, peerproto.Bypass)
		told := w.parents.Tell(listeners, &r, response)
		for i := 0; i < len(told) && got != nil; i++ {
			got.Header.Add(peerproto.ToldField, told[i])
		}
	}
	return got, err
}

// NoteWrite keeps warm-up from borrowing what a write changes: its key, and those that its response names.
func NoteWrite(parents *parent.Parents, q *message.Owned, response header.List) {
	for _, group := range q.WrittenGroups(response) {
		parents.NoteWrite(xxh3.HashString(group))
	}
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
