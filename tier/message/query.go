package message

import (
	"strings"

	"tiercache/store"
	"tiercache/store/bytesview"
	"tiercache/tier/header"
	"tiercache/tier/peerproto"
	"tiercache/tier/rules"
	"tiercache/tier/ttl"
	"tiercache/tier/vhost"
)

// Query is a request and what the node has made of it. It borrows the request's
// strings, and is read-only from its first look-up on.
type Query struct {
	*Request
	Caller Caller
	Node   *Node
	Vhost  *vhost.Vhost // nil when none takes the request
	Began  int64        // its arrival by the node's clock, in Unix milliseconds

	Client        rules.Request // the real client, as rules see it
	SenderTrusted bool          // the sender's forwarding fields are accepted
	SenderStated  bool          // those fields are now this node's, as its rules left them

	Mode peerproto.Mode // what a peer asks for
	Sync PeerSync

	Signed    bool            // its token has been checked, here or by the peer
	Tokens    []string        // that were taken out of it, for a parent that protects more
	MissLimit *rules.RateRule // that it is yet to be counted against, if it goes upstream

	SteeredByQuery bool // a header rule has gone by a part of its query that the key lacks

	Peer     Peer
	Screened rules.Patterns // by which rules may restrict the URLs that are made from the client's

	Key        store.Key // of the URL's first variant; chunks are stored under it too
	Directives ttl.RequestDirectives
	KeyEpoch   uint64 // of the purge service, when it was routed
	Content    []byte // the body of a POST that is cached

	UpstreamMayCode bool // its fetch has the client's codings, though this node compresses

	id               [16]byte        // made by ID
	credentials      ttl.Credentials // worked out once, by Own
	credentialsKnown bool
}

// PeerSync is how this node stands to the invalidations that a peer listed with its request.
type PeerSync uint8

// The states.
const (
	NothingListed PeerSync = iota
	CaughtUp               // it has them all
	Behind                 // it has not
)

// SetHeader replaces the request's fields, for rules too.
func (q *Query) SetHeader(fields header.List) { q.Header, q.Client.Header = fields, fields }

// BuildKey sets Key, as a view of buffer, and Directives. It returns the buffer for reuse.
func (q *Query) BuildKey(buffer []byte) []byte {
	options := &q.Vhost.Key
	b := options.AppendURL(append(buffer[:0], q.Vhost.Name...), q.Target)
	if peer := &q.Peer; peer.KeyURL != "" && peer.KeyURL != bytesview.String(b[len(q.Vhost.Name):]) {
		b, peer.OtherKey = append(b[:len(q.Vhost.Name)], peer.KeyURL...), true
	}
	group := len(b)
	if q.Vhost.Origin.ForwardsHost() {
		b = append(b, strings.ToLower(q.Host)...)
	}
	b = options.AppendSpelling(options.AppendScheme(b, q.Client.Protocol), q.Target)
	if options.HasFields() {
		b = options.AppendFields(b, q.ForOrigin(q.Outgoing()), cookiesOf{q.Vhost}.readAsKey)
	}
	q.Key = store.Key{Group: bytesview.String(b[:group]), Member: bytesview.String(b[group:])}
	q.Directives = q.Vhost.TTL.RequestDirectives(q.Header)
	return b
}

// URL is the key's path and query.
func (q *Query) URL() string { return q.Key.Group[len(q.Vhost.Name):] }

// URLToFetch is what a fetch for the store asks the origin for, before url_rewrite.
func (q *Query) URLToFetch() string {
	if q.Peer.OtherKey && !q.Vhost.Origin.WholeClientRequest {
		return q.Peer.FetchURL
	}
	return q.Vhost.URLToFetch(q.Target, q.URL())
}

// AsksParents reports whether the request's upstream is the parents, and not the origin.
func (q *Query) AsksParents() bool { return q.Node.HasParents && q.Vhost.Distribution }

// SkipsStore reports whether nothing that is stored or being fetched here will do for a peer.
func (q *Query) SkipsStore() bool { return q.Sync == Behind || q.Peer.OtherKey || q.Peer.Spread }
