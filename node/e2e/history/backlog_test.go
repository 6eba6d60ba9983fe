package history

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/url"
	"strings"
	"time"

	"tiercache/node/e2e/rig"
)

// catchUpTimeout allows for a full backlog on a loaded machine.
const catchUpTimeout = 3 * time.Minute

// longBacklog restarts a parent and another node together, far behind and far from the rest.
// What they hold is purged last, so they hear from each other long before they hear of that.
var longBacklog = fault{"long backlogs", func(r *run, random *rand.Rand, _ *rig.Node, _ func()) {
	parent := pick(random, r.parents...)
	behind := []*rig.Node{parent, pick(random, without(r.nodes, parent)...)}
	running := without(r.nodes, behind...)
	issuer := pick(random, running...)
	held := address{shopHost, purgedAfterBacklog, plain}
	for _, n := range behind {
		r.stock(n, held)
	}
	for _, n := range behind {
		n.Stop() // a kill could lose the entry
	}
	r.restart(func() {
		r.issueBacklog(issuer, random)
		r.publishToAll(random, issuer, urlTarget(held))
		r.delay(behind, running, longRoundTrip)
	}, behind...)
	// A node acknowledges an issuer's calls in order, so one that binds all says that the backlog is in.
	deadline := time.Now().Add(catchUpTimeout)
	for caughtUp := false; !caughtUp && !r.foundWhatItSeeks(); {
		if time.Now().After(deadline) {
			r.t.Fatalf("%s and %s have not caught up in %s", behind[0].Name, behind[1].Name, catchUpTimeout)
		}
		for _, n := range behind {
			r.mustRead(n, held)
		}
		_, caughtUp = r.publish(random, issuer, "purge", chooseTarget(random))
	}
	r.delay(behind, running, 0)
}}

// issueBacklog purges URLs that nobody reads. They are long, so that round trips, and not the machine, decide how long catching up takes at least.
func (r *run) issueBacklog(issuer *rig.Node, random *rand.Rand) {
	const perCall = 5000
	directory := "/" + strings.Repeat("withdrawn/", 8)
	for issued := 0; issued < r.backlog; issued += perCall {
		targets := make([]string, perCall)
		for i := range targets {
			targets[i] = fmt.Sprint(directory, issued+i)
		}
		reply := issuer.CallAdmin(http.MethodPost, "/command/purge", "url="+url.QueryEscape(strayHost+strings.Join(targets, "|")))
		if reply.Status != http.StatusOK && reply.Status != http.StatusAccepted {
			r.t.Fatalf("%s refuses the backlog: %d %.200s %v", issuer.Name, reply.Status, reply.Body, reply.Err)
		}
		r.publishToAll(random, issuer, chooseTarget(random)) // the running nodes keep up
	}
}
