// Package parent owns a node's requests to the cluster's parents: which one is
// asked for a key, what happens when it fails or limps, and warming up from a key's
// previous owner.
//
// A parent is passed over while it answers no ping, or while a charge stands against it.
// A charge needs a comparison with another parent, and ends by trials: single requests
// that the parent gets all the same. One that is passed over is still the last resort.
// An errand is one request; at most two parents respond to it.
package parent

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"tiercache/ring/gossip"
	"tiercache/tier/upstream"
)

// A request that several parents took and did not answer may be the cause itself.
const maxSends = 4

var errNoneKnown = errors.New("the cluster has no parent")

// Ledger knows which invalidations each peer has confirmed.
type Ledger interface {
	// Unconfirmed lists the invalidations seen here that the peer (a Member.Instance) may lack, "" if none.
	Unconfirmed(instance string) (list string, position uint64)
	// Attachment carries the latest of those in a list, "" if none.
	Attachment(instance, list string) string
	Confirm(instance string, position uint64)
	// Supply starts to give a peer what it has not confirmed, and does not wait.
	Supply(name string)
}

// timing is what the network setting chooses.
type timing struct {
	silence  time.Duration // of an exchange, before its parent is pinged
	ping     time.Duration // until an unanswered ping means a hung parent
	recheck  time.Duration // between pings of a parent that is passed over
	connect  time.Duration
	failover time.Duration // after a request's first failure, until it tries no further parent
	previous time.Duration // for the head of a previous owner's response
	start    time.Duration // for the first join
	late     time.Duration // the least lag that is a stall

	now func() time.Time // by which parents are judged
}

func timingOf(network gossip.Network) timing {
	const ms, s = time.Millisecond, time.Second
	if network == gossip.WAN {
		return timing{
			silence: s, ping: 5 * s, recheck: s, connect: 10 * s, failover: 20 * s, previous: 3 * s, start: 5 * s,
			late: 300 * ms, now: time.Now,
		}
	}
	return timing{
		silence: 500 * ms, ping: 2 * s, recheck: 250 * ms, connect: 5 * s, failover: 8 * s, previous: 1500 * ms, start: 2 * s,
		late: 100 * ms, now: time.Now,
	}
}

// Parents is the upstream of a child, and a parent's way to the other parents.
type Parents struct {
	cluster *gossip.Cluster
	ledger  Ledger
	log     zerolog.Logger
	timing  timing
	started time.Time

	ctx    context.Context // ends with Close
	cancel context.CancelFunc
	done   chan struct{}

	table atomic.Pointer[table]
	mu    sync.Mutex // held to replace table

	written  written
	missed   missed
	unshared unshared
}

// New follows the cluster's parents until Close. The ledger may be nil.
func New(c *gossip.Cluster, ledger Ledger, log zerolog.Logger) *Parents {
	return start(c, ledger, log, timingOf(c.Options().Network))
}

func start(c *gossip.Cluster, ledger Ledger, log zerolog.Logger, t timing) *Parents {
	p := &Parents{cluster: c, ledger: ledger, log: log, timing: t, started: time.Now(), done: make(chan struct{})}
	p.ctx, p.cancel = context.WithCancel(context.Background())
	p.table.Store(p.nextTable(&table{}, c.View()))
	go p.follow()
	return p
}

// Close ends pings and drops idle connections. Running exchanges finish.
func (p *Parents) Close() {
	p.cancel()
	<-p.done
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, peer := range p.table.Load().peers {
		peer.retire()
	}
}

// Owner returns the parent that gossip gives a key to, even if it is being passed over.
func (p *Parents) Owner(hash uint64) (name string, ok bool) {
	return p.cluster.View().Placement.Owner(hash)
}

// Fetch sends a request to the owner of req.Hash, or to the next parent in the
// key's order that is not passed over. One that cannot be cached goes to any parent, and
// the owner is told if it was a write. Any response is a success. The error is a
// Failure with the cause NoParent when none can be reached, and has another cause when the
// request must not be sent again or the parent is not at fault.
//
// When a Body fails through its parent's fault, that parent is passed over, so
// a Fetch of the remainder goes to the next one.
func (p *Parents) Fetch(ctx context.Context, req *upstream.Request) (*upstream.Response, error) {
	t, err := p.awaitParents(ctx)
	if err != nil {
		return nil, err
	}
	e := p.newErrand(t, req)
	a, err := e.run(ctx)
	if err != nil {
		if e.writes() && e.bypassed && ctx.Err() != nil {
			e.tellListeners(nil)
		}
		return nil, err
	}
	p.unshared.note(e, a, p.timing.now())
	if e.writes() && a.Status < http.StatusBadRequest && (e.bypassed || !a.shareable()) {
		e.tellListeners(a)
	}
	return a.Response, nil
}

// movable reports whether another parent might do better. A timeout while the
// parent answers pings is the origin's slowness, which all parents share.
func movable(f *upstream.Failure) bool {
	switch f.Cause {
	case upstream.BadRequest:
		return false
	case upstream.ReceiveTimeout:
		return errors.Is(f, errHung)
	}
	return true
}

// awaitParents gives a node that has just started the time to hear of a parent.
func (p *Parents) awaitParents(ctx context.Context) (*table, error) {
	if t := p.current(); len(t.peers) > 0 {
		return t, nil
	}
	for {
		changed, t := p.cluster.Changed(), p.current()
		timeout := p.timing.start
		if t.view.Joined { // only the parents that start at the same moment are missing
			timeout /= 4
		}
		left := timeout - time.Since(p.started)
		if len(t.peers) > 0 || left <= 0 {
			return t, nil
		}
		select {
		case <-changed:
		case <-time.After(left):
		case <-p.ctx.Done():
			return t, nil
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}
