package tier

import (
	"context"
	"io"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"tiercache/tier/header"
	"tiercache/tier/parent"
	"tiercache/tier/ttl"
	"tiercache/tier/upstream"
)

// The fields that nodes use between themselves; docs/architecture.md lists them.
// They are believed only on the peer port and dropped everywhere else.
const (
	nodeFieldPrefix = "Tiercache-"
	fromField       = "Tiercache-From"
	vhostField      = "Tiercache-Vhost"
	clientField     = "Tiercache-Client"
	modeField       = "Tiercache-Mode"
	verdictField    = "Tiercache-Verdict"
	failureField    = "Tiercache-Failure"

	modePass       = "pass"
	modeStoredOnly = "stored-only"
	modeRefresh    = "refresh"
)

// parentTimeout is added to the origin's own timeouts: a parent that answers
// pings may be trying one origin address after another.
const parentTimeout = 60 * time.Second

// peerRequest is what another node said about its request.
type peerRequest struct {
	pass       bool
	storedOnly bool // a warm-up: answer from a fresh copy or not at all
	refresh    bool // no client waits for it, so a stale copy is of no use
	caughtUp   bool // this node has every invalidation that the peer listed
	ahead      bool // it has not, so nothing stored or being fetched here will do
}

func dropNodeFields(fields *header.List) {
	*fields = slices.DeleteFunc(*fields, func(f header.Field) bool { return f.HasPrefix(nodeFieldPrefix) })
}

// readPeerRequest takes the real client from a peer's fields, and returns the vhost that it named.
func (x *exchange) readPeerRequest() string {
	fields := x.req.Header
	mode := fields.Get(modeField)
	x.peer = peerRequest{pass: mode == modePass, storedOnly: mode == modeStoredOnly, refresh: mode == modeRefresh}
	addr, rest, _ := strings.Cut(fields.Get(clientField), " ")
	protocol, port, _ := strings.Cut(rest, " ")
	if client, err := netip.ParseAddr(addr); err == nil {
		x.client.Client = client
	}
	if x.client.Protocol = "http"; protocol == "https" {
		x.client.Protocol = "https"
	}
	x.client.Port, _ = strconv.Atoi(port)
	return fields.Get(vhostField)
}

// catchUpWithPeer closes this race: a purge reaches the child first, the child
// refills from us, and we answer with the old content, which it then keeps.
func (x *exchange) catchUpWithPeer() {
	if !x.req.FromPeer {
		return
	}
	if seen := x.req.Header.Get(parent.SeenHeader); seen != "" {
		x.peer.caughtUp = x.tier.env.Purge.CatchUp(context.Background(), x.req.Header.Get(fromField), seen)
		x.peer.ahead = !x.peer.caughtUp
		x.readClock()
	}
}

func (x *exchange) forPeer(r *request, mode string) upstream.Request {
	sent := r.Request
	sent.Target = x.req.Target
	sent.Header = append(append(make(header.List, 0, len(r.Header)+4), r.Header...),
		header.Field{Name: fromField, Value: x.tier.env.Name},
		header.Field{Name: vhostField, Value: x.vhost.Name},
		header.Field{Name: clientField, Value: x.client.Client.WithZone("").String() + " " + x.client.Protocol + " " + strconv.Itoa(x.client.Port)})
	if mode != "" {
		sent.Header.Add(modeField, mode)
	}
	return sent
}

func (x *exchange) fetchFromParents(r *request) (*fetched, error) {
	mode := ""
	if r.passed {
		mode = modePass
	} else if x.peer.refresh {
		mode = modeRefresh
	}
	sent := x.forPeer(r, mode)
	sent.ConnectTimeout = 0
	sent.ReceiveTimeout = parentTimeout + r.ReceiveTimeout + x.vhost.Origin.ConnectTimeout + x.vhost.Origin.ReceiveTimeout
	began := x.tier.now()
	response, err := x.tier.env.Parents.Fetch(untilTimeout, &sent)
	if err != nil {
		return nil, err
	}
	got := x.accept(response, began, true)
	if report, failed := got.Header.Lookup(failureField); failed {
		got.Body.Close()
		return nil, parseFailure(report, got)
	}
	return got.fromPeer(), nil
}

func (x *exchange) fetchFromPreviousOwner(r *request) *fetched {
	sent, question := x.tier.now(), x.forPeer(r, modeStoredOnly)
	response, answered := x.tier.env.Parents.FetchPrevious(untilTimeout, &question)
	if !answered {
		return nil
	}
	if v := parseVerdict(response.Header.Get(verdictField), 0); v.reason != ttl.Storable {
		drain(response.Body)
		return nil
	}
	return x.accept(response, sent, true).fromPeer()
}

func (got *fetched) fromPeer() *fetched {
	got.peer, got.verdict = true, got.Header.Get(verdictField)
	dropNodeFields(&got.Header)
	return got
}

// drain reads a short body to its end, so that its connection can be used again.
func drain(body io.ReadCloser) {
	_, _ = io.CopyN(io.Discard, body, 4096)
	body.Close()
}
