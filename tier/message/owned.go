package message

import (
	"strings"

	"tiercache/tier/header"
	"tiercache/tier/object"
	"tiercache/tier/peerproto"
)

// query keeps other packages from making an Owned out of borrowed strings.
type query = Query

// Owned is a Query with strings of its own, so it and whatever is made from it may
// outlive the request. Only Body and Caller may not. Query.Own makes it.
type Owned struct {
	query
	request Request
}

// Own is the step before a request waits for upstream or the cluster.
func (q *Query) Own() *Owned {
	q.Caller.MayWait()
	return q.copyStrings()
}

// copyStrings puts them in one block.
func (q *Query) copyStrings() *Owned {
	q.ID() // so that the copy has the same
	size := len(q.Method) + len(q.Target) + len(q.Host) + len(q.Mode) + len(q.Key.Group) + len(q.Key.Member)
	for _, f := range q.Header {
		size += len(f.Name) + len(f.Value)
	}
	var block strings.Builder
	block.Grow(size)
	own := func(s string) string {
		block.WriteString(s)
		return block.String()[block.Len()-len(s):]
	}
	o := &Owned{query: *q, request: *q.Request}
	o.Request = &o.request
	o.Method, o.Target, o.Host, o.Mode = own(q.Method), own(q.Target), own(q.Host), peerproto.Mode(own(string(q.Mode)))
	o.Client.Method, o.Client.Target, o.Client.Host, o.Client.WithToken = o.Method, o.Target, o.Host, ""
	o.Key.Group, o.Key.Member = own(q.Key.Group), own(q.Key.Member)
	o.Peer.KeyURL, o.Peer.FetchURL, o.Peer.Steered, o.Tokens = "", "", strings.Clone(q.Peer.Steered), nil
	for i := 0; !q.Signed && i < len(q.Tokens); i++ {
		o.Tokens = append(o.Tokens, strings.Clone(q.Tokens[i]))
	}
	if q.Peer.OtherKey {
		o.Peer.FetchURL = strings.Clone(q.Peer.FetchURL)
	}
	fields := make(header.List, len(q.Header))
	for i, f := range q.Header {
		fields[i] = header.Field{Name: own(f.Name), Value: own(f.Value)}
	}
	o.SetHeader(fields)
	if o.Vhost != nil {
		o.credentials, o.credentialsKnown = o.Credentials(), true
	}
	return o
}

// Borrow lends the query to a step that keeps nothing of it.
func (o *Owned) Borrow() *Query { return &o.query }

// OwnAsRefresh is Own for a revalidation that no client waits for.
func (q *Query) OwnAsRefresh() *Owned {
	o := q.copyStrings()
	o.Mode, o.Body, o.Caller = peerproto.Refresh, nil, Nobody{}
	o.Header.Del(object.ConditionFields...)
	o.SetHeader(o.Header)
	return o
}
