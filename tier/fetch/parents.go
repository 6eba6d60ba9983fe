package fetch

import (
	"strings"
	"time"

	"github.com/zeebo/xxh3"

	"tiercache/tier/header"
	"tiercache/tier/message"
	"tiercache/tier/parent"
	"tiercache/tier/peerproto"
	"tiercache/tier/upstream"
)

// parentTimeout is added to the origin's own timeouts: a parent that answers
// pings may be trying one origin address after another.
const parentTimeout = 60 * time.Second

// fromParents asks the parent that owns the key, or the next that can be reached.
type fromParents struct {
	parents *parent.Parents
	now     func() time.Time
}

func (f fromParents) Fetch(q *message.Owned, p Plan) (*Fetched, error) {
	mode := peerproto.Ordinary
	switch {
	case p.Form == Bypass:
		mode = peerproto.Bypass
	case q.Mode == peerproto.Refresh:
		mode = peerproto.Refresh
	case p.Form == AsIs && q.AsksForLess():
		mode = peerproto.AsIs
	}
	r := peerRequest(q, &p, mode)
	r.ConnectTimeout = 0
	r.ReceiveTimeout += parentTimeout + q.Vhost.Origin.ConnectTimeout + q.Vhost.Origin.ReceiveTimeout
	sent := f.now()
	response, err := f.parents.Fetch(p.context(), &r)
	if err != nil {
		return nil, err
	}
	failure, failed := peerproto.ReadFailure(response.Header)
	got := accept(q, response, sent, f.now(), f.parents)
	if failed {
		got.Body.Close()
		return nil, &reportedFailure{failure, got}
	}
	return got, nil
}

func peerRequest(q *message.Owned, p *Plan, mode peerproto.Mode) upstream.Request {
	about := peerproto.Request{
		From: q.Node.Name, Vhost: q.Vhost.Name, Client: q.Client.Client, Protocol: q.Client.Protocol, Port: q.Client.Port, Mode: mode,
		Meaning: q.Vhost.MeaningText, Screened: uint64(q.Screened), Credentials: q.Credentials().Field, Signed: q.Signed,
		Tokens: strings.Join(q.Tokens, peerproto.TokenSeparator), Steered: q.Vhost.Steering.ForParents,
	}
	if q.SteeredByQuery {
		about.Steered = q.Vhost.Steering.ForParentsByQuery
	}
	if fetched := q.URLToFetch(); fetched != q.URL() {
		about.KeyURL, about.FetchURL = q.URL(), fetched
	} else if fetched != q.Target {
		about.KeyURL = fetched
	}
	r := p.request(q)
	if r.Host == "" { // HTTP/1.1 needs one
		r.Host, about.NoHost = q.Vhost.Name, true
	}
	r.Header = about.With(r.Header)
	if !q.Safe() {
		r.AlsoWritten = func(response header.List) (hashes []uint64) {
			for _, group := range q.WrittenGroups(response)[1:] {
				hashes = append(hashes, xxh3.HashString(group))
			}
			return hashes
		}
	}
	return r
}
