package tier

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"tiercache/store"
	"tiercache/tier/header"
	"tiercache/tier/parent"
	"tiercache/tier/purge"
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

// parentPatience is added to the origin's own timeouts: a parent that answers
// pings may be trying one origin address after another.
const parentPatience = 60 * time.Second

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
	sent.ReceiveTimeout = parentPatience + r.ReceiveTimeout + x.vhost.Origin.ConnectTimeout + x.vhost.Origin.ReceiveTimeout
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

// appendPeerFields tells a peer how it may use the answer.
func (x *exchange) appendPeerFields(b []byte) []byte {
	a := &x.answer
	if x.peer.caughtUp {
		b = header.AppendField(b, parent.CaughtUpHeader, "1")
	}
	// Instants go as milliseconds from the request's arrival. The peer counts them from
	// when it sent the request, so its copy expires no later than ours, whatever the clocks say.
	start := x.began
	if a.cause != 0 {
		return fmt.Appendf(b, "%s: %s %d\r\n", failureField, a.cause, max(a.heldUntil-x.now, 0))
	}
	b = append(b, verdictField+": "...)
	if a.local || !a.reason.Shareable() {
		return append(append(append(b, "unshared="...), max(a.reason, ttl.NoStore).String()...), "\r\n"...)
	}
	number := func(name string, n int64) {
		if n != 0 {
			b = strconv.AppendInt(append(append(append(b, ' '), name...), '='), n, 10)
		}
	}
	b = strconv.AppendInt(append(b, "expires="...), a.life.Expires-start-1, 10)
	number("born", a.life.Born-start)
	number("ttl", a.life.TTL.Milliseconds())
	number("by", int64(a.life.By))
	number("swr", a.life.WhileRevalidate.Milliseconds())
	number("sie", a.life.IfError.Milliseconds())
	number("revalidate", int64(flagIf(a.life.MustRevalidate, 1)))
	number("retimed", int64(flagIf(a.life.Retimed, 1)))
	number("host", int64(flagIf(x.vhost.Origin.ForwardsHost(), 1)))
	number("marks", int64(a.marks))
	if a.hold != notHeld && a.heldUntil >= start {
		number("hold", int64(a.hold))
		number("held", a.heldUntil-start)
	}
	return append(b, "\r\n"...)
}

// parseVerdict reads what appendPeerFields wrote, skipping names from later releases.
func parseVerdict(text string, start int64) verdict {
	v := verdict{reason: ttl.NoStore, life: ttl.Life{Born: start}}
	for pair := range strings.SplitSeq(text, " ") {
		name, value, _ := strings.Cut(pair, "=")
		n, _ := strconv.ParseInt(value, 10, 64)
		switch name {
		case "unshared":
			return verdict{reason: ttl.ReasonNamed(value)}
		case "expires":
			v.reason, v.life.Expires = ttl.Storable, start+n
		case "born":
			v.life.Born = start + n
		case "ttl":
			v.life.TTL = time.Duration(n) * time.Millisecond
		case "by":
			v.life.By = ttl.Entry(n)
		case "swr":
			v.life.WhileRevalidate = time.Duration(n) * time.Millisecond
		case "sie":
			v.life.IfError = time.Duration(n) * time.Millisecond
		case "revalidate":
			v.life.MustRevalidate = true
		case "retimed":
			v.life.Retimed = true
		case "host":
			v.byHost = true
		case "marks":
			v.marks = store.Marks(n) & (purge.Purged | purge.Expired | purge.Held)
		case "hold":
			v.hold = hold(n)
		case "held":
			v.heldUntil = start + n
		}
	}
	return v
}

// reportedFailure is a parent's word that its origin failed. The parent itself has not.
type reportedFailure struct {
	cause upstream.Cause
	pause time.Duration
	in    *fetched // the answer that said so
}

func (f *reportedFailure) Error() string { return "the parent reports " + f.cause.String() }

func parseFailure(text string, in *fetched) *reportedFailure {
	name, pause, _ := strings.Cut(text, " ")
	milliseconds, _ := strconv.ParseInt(pause, 10, 64)
	failure := &reportedFailure{cause: upstream.Malformed, pause: time.Duration(milliseconds) * time.Millisecond, in: in}
	for cause := upstream.ConnectFailed; cause <= upstream.BadRequest; cause++ {
		if cause.String() == name {
			failure.cause = cause
		}
	}
	return failure
}
