package tier

import (
	"net/netip"
	"strings"
	"sync"

	"tiercache/store"
	"tiercache/tier/header"
	"tiercache/tier/rules"
	"tiercache/tier/ttl"
)

// exchange is the state of one request on its way through the steps.
type exchange struct {
	tier  *Tier
	vhost *Vhost
	req   *Request
	out   output

	began, now int64 // Unix milliseconds

	client   rules.Request // the real client, as rules see it
	trusted  bool          // the sender's forwarding fields are believed
	vouched  bool          // those fields are now this node's, as its rules left them
	peer     peerRequest
	detached bool
	content  []byte // the body of a POST that is cached
	wishes   ttl.RequestDirectives

	key     store.Key // of the URL's first variant; chunks are stored under it too
	stamp   uint64    // the purge position before the look-up
	vary    string    // what the URL is known to vary by
	variant string    // the request's variant under vary
	copy    entry     // what is stored for the request, when found
	found   bool
	waits   int         // fills waited for in vain
	sent    header.List // see outgoing

	answer answer

	keyBytes, headBytes []byte
}

var exchanges = sync.Pool{New: func() any { return new(exchange) }}

func (t *Tier) newExchange(req *Request, w Responder) *exchange {
	x := exchanges.Get().(*exchange)
	x.tier, x.req, x.out.w, x.now = t, req, w, req.Arrived.UnixMilli()
	if t.env.Now != nil {
		x.readClock()
	}
	x.began = x.now
	return x
}

func (x *exchange) release() {
	x.answer.close()
	*x = exchange{keyBytes: x.keyBytes[:0], headBytes: x.headBytes[:0]}
	exchanges.Put(x)
}

// detach must precede anything that keeps a string of the request or the key
// past this exchange: every step that goes upstream begins with it.
func (x *exchange) detach() {
	if x.detached {
		return
	}
	x.detached = true
	x.req.detach()
	x.client.Method, x.client.Target, x.client.Host = x.req.Method, x.req.Target, x.req.Host
	x.key = store.Key{Group: strings.Clone(x.key.Group), Member: strings.Clone(x.key.Member)}
	x.variant, x.sent = strings.Clone(x.variant), nil
}

// fork returns an exchange for the same request that has no client and may outlive this one.
func (x *exchange) fork() *exchange {
	x.detach()
	req := *x.req
	req.Header, req.Body = req.Header.Clone(), nil
	forked := *x
	forked.req, forked.out, forked.answer = &req, output{}, answer{}
	forked.keyBytes, forked.headBytes = nil, nil
	return &forked
}

func (x *exchange) readClock() { x.now = x.tier.now().UnixMilli() }

// url is the key's URL.
func (x *exchange) url() string { return x.key.Group[len(x.vhost.Name):] }

// rulesRequest is the request as it stands, for conditions to be held against.
func (x *exchange) rulesRequest() *rules.Request {
	x.client.Header = x.req.Header
	return &x.client
}

// identify finds the real client: the sender, or whoever trusted proxies say that they speak for.
func (x *exchange) identify(trusted []netip.Prefix) {
	r := x.req
	x.client = rules.Request{Method: r.Method, Target: r.Target, Host: r.Host, Client: r.Remote, Protocol: "http", Port: r.Port}
	if r.TLS {
		x.client.Protocol = "https"
	}
	if x.trusted = Covers(trusted, r.Remote); !x.trusted {
		return
	}
	hops := r.Header.Joined("X-Forwarded-For")
	for hops != "" && Covers(trusted, x.client.Client) {
		comma := strings.LastIndexByte(hops, ',')
		addr, err := netip.ParseAddr(strings.TrimSpace(hops[comma+1:]))
		if err != nil {
			break
		}
		x.client.Client, hops = addr.Unmap(), hops[:max(comma, 0)]
	}
	// The last value is the nearest proxy's; earlier ones may be the client's own.
	protocols := r.Header.Joined("X-Forwarded-Proto")
	switch last := strings.TrimSpace(protocols[strings.LastIndexByte(protocols, ',')+1:]); {
	case strings.EqualFold(last, "https"):
		x.client.Protocol = "https"
	case strings.EqualFold(last, "http"):
		x.client.Protocol = "http"
	}
}
