package tier

import (
	"errors"
	"net/http"
	"strings"
	"time"

	"tiercache/tier/purge"
	"tiercache/tier/rules"
	"tiercache/tier/ttl"
)

// maxRestarts bounds how often a request starts again because its copy proved unusable.
const maxRestarts = 2

// errRestart means that nothing has been sent and the copy in hand has been dropped.
var errRestart = errors.New("the stored copy cannot be completed")

// Serve answers one request. An error means that the answer broke off, and the
// client must see the transfer fail.
func (t *Tier) Serve(req *Request, w Responder) error {
	x := t.newExchange(req, w)
	defer x.release()
	err := x.run()
	x.record(err)
	return err
}

// Refuse answers a request that is too malformed to be served.
func (t *Tier) Refuse(req *Request, w Responder, status int, why string) error {
	x := t.newExchange(req, w)
	defer x.release()
	x.client.Client = req.Remote
	x.page(Error, status, "bad-request", why)
	err := x.deliver()
	x.record(err)
	return err
}

// run is the path of a request. A step that returns true has set x.answer.
func (x *exchange) run() error {
	if x.route() || x.command() || x.admit() {
		return x.deliver()
	}
	x.makeKey()
	if why, passes := x.mustPass(); passes {
		return x.pass(why)
	}
	x.catchUpWithPeer()
	for restarts := 0; ; restarts++ {
		for answered := false; !answered; {
			x.lookUp()
			answered = x.useCopy() || x.refuseFill() || x.fill()
		}
		err := x.deliver()
		if !errors.Is(err, errRestart) {
			return err
		}
		if x.answer.close(); restarts == maxRestarts {
			x.page(Error, http.StatusBadGateway, "unstable-object", "The object kept changing while it was read.")
			return x.deliver()
		}
	}
}

// route picks the vhost and turns away what has been here before.
func (x *exchange) route() bool {
	routes := x.tier.env.Router.routes.Load()
	x.identify(routes.trusted)
	if x.req.FromPeer {
		x.vhost = routes.byName[x.readPeerRequest()]
	}
	if x.vhost == nil {
		x.vhost = routes.find(x.req.Host)
	}
	if x.vhost == nil {
		return x.page(Error, http.StatusNotFound, "unknown-host", "No virtual host has this name.")
	}
	x.client.FoldCase = !x.vhost.Key.CaseSensitive
	if !x.req.FromPeer {
		x.out.w.SetKeepAlive(x.vhost.ClientKeepAlive)
	}
	if strings.Contains(x.req.Header.Joined("Via"), x.tier.loopToken) {
		return x.page(Error, http.StatusLoopDetected, "loop", "The origin address leads back to this cache.")
	}
	return false
}

// command answers the methods that are meant for the cache itself.
func (x *exchange) command() bool {
	switch x.req.Method {
	case "PURGE", "EXPIRE", "HARDPURGE":
		x.detach()
		return x.commandReply(x.tier.env.Command(x.req, x.client.Client))
	case http.MethodConnect:
		return x.page(Denied, http.StatusNotImplemented, "method", "This cache opens no tunnels.")
	case http.MethodOptions, http.MethodTrace:
		return x.spendHop()
	}
	return false
}

// admit applies the rules of the node that faces the client.
func (x *exchange) admit() bool {
	if x.req.FromPeer {
		return false
	}
	switch verdict := x.vhost.Access.Decide(x.rulesRequest()); verdict.Action {
	case rules.Deny:
		return x.page(Denied, verdict.Status, "access-rule", "An access rule refuses this request.")
	case rules.Redirect:
		return x.redirect(verdict.Status, verdict.Location)
	}
	if x.vhost.Headers.Has(rules.ClientRequest) {
		fields := x.withSender(x.withConnectionSettled())
		x.vhost.Headers.Apply(rules.ClientRequest, x.rulesRequest(), &fields, rules.Outcome{Hostname: x.tier.env.Name})
		x.req.Header, x.vouched = fields, true
	}
	x.out.throttle(x.vhost.Throttle.Limit(x.rulesRequest()))
	return false
}

// useCopy answers from the store when the copy allows it.
func (x *exchange) useCopy() bool {
	if !x.found {
		return false
	}
	if x.tier.env.Store.Emergency() {
		return x.useCopyInEmergency()
	}
	c := &x.copy
	if c.invalidated() {
		// Only a fallback that an outage has just justified; never SWR, busy or refresh_expired.
		return c.marks&purge.ServedStale != 0 && x.now < c.heldUntil && !x.peer.storedOnly && x.acceptsHeld(c) && x.serveCopy(c.hold)
	}
	use := x.vhost.TTL.Use(&c.life, &x.wishes, x.now)
	switch {
	case x.peer.storedOnly && x.now >= c.life.Expires:
		return false
	case use == ttl.Serve:
		return x.serveCopy(notHeld)
	case x.now < c.heldUntil:
		return x.serveCopy(c.hold)
	case x.originBusy():
		x.holdCopy(heldByBusyOrigin, x.vhost.TTL.OriginBusy)
		return x.serveCopy(heldByBusyOrigin)
	case use == ttl.ServeAndRefresh && !x.peer.refresh:
		x.refreshBehind()
		return x.serveCopy(notHeld)
	}
	return false
}

// acceptsHeld holds a copy that was extended for another request against this one's directives.
func (x *exchange) acceptsHeld(c *entry) bool {
	policy := &x.vhost.TTL
	if c.hold == heldByError && policy.Policy == ttl.RFC9111 {
		_, survives := policy.SurvivesError(&c.life, &x.wishes, http.StatusInternalServerError, x.now)
		return survives
	}
	return policy.SurvivesOutage(&c.life, &x.wishes, x.now)
}

func (x *exchange) useCopyInEmergency() bool {
	c := &x.copy
	usable := x.now < c.life.Expires || x.vhost.TTL.SurvivesOutage(&c.life, &x.wishes, x.now)
	return usable && !c.invalidated() && c.inline() && x.tier.env.Store.InRAM(c.object.Key) && x.serveCopy(notHeld)
}

func (x *exchange) originBusy() bool {
	return x.vhost.TTL.Policy == ttl.Managed && !x.asksParents() && x.vhost.Upstream.Busy()
}

func (x *exchange) serveCopy(h hold) bool {
	x.answer = answer{entry: x.copy, size: x.copy.object.Size, result: h.result(), detail: h.String(), aged: true}
	if h == notHeld && x.copy.status >= 400 {
		x.answer.result = NegativeHit
	}
	return true
}

// refuseFill answers the requests that must not go upstream.
func (x *exchange) refuseFill() bool {
	switch {
	case x.peer.storedOnly || x.wishes.OnlyIfCached:
		return x.page(Error, http.StatusGatewayTimeout, "only-if-cached", "No usable copy is stored.")
	case x.tier.env.Store.Emergency():
		return x.page(Error, http.StatusServiceUnavailable, "emergency", "The cache is short of memory.")
	}
	return x.recallFailure()
}

// record counts the request and hands it to the access log.
func (x *exchange) record(err error) {
	took := time.Since(x.req.Arrived)
	x.counters().addLatency(took)
	log := x.tier.accessLog.Load()
	if log == nil {
		return
	}
	record := Record{
		Request: x.req, Client: x.client.Client, Status: x.out.status, Bytes: x.out.written, Took: took,
		Result: x.answer.result, Detail: x.answer.explanation(), Upstream: x.answer.source, Aborted: err != nil,
	}
	if x.vhost != nil {
		record.Vhost = x.vhost.Name
	}
	(*log).Log(record)
}

func (x *exchange) counters() *Counters {
	if x.vhost == nil {
		return &x.tier.unrouted
	}
	if x.peer.storedOnly && x.answer.result == Error {
		return &x.tier.emptyHanded
	}
	return x.vhost.Counters
}
