package parent

import (
	"context"
	"maps"
	"net/http"
	"slices"
	"sync"
	"time"

	"tiercache/tier/peerproto"
	"tiercache/tier/upstream"
)

// Slow fetches may be their URLs' doing, so figures alone only make a parent suspect.
// It is passed over when another parent proves much quicker at the very same requests.
const (
	slowRun     = 8 // fetches in a row, each of another key than the one before
	comparisons = 3 // in a row, that the other parent must win

	// acquittal is how long no comparison follows one that the other parent did not win.
	acquittal = time.Minute
	// paceMemory is how long a vhost's pace outlives its last fetch.
	paceMemory = 5 * time.Minute
)

// pace is how long a parent waits for one vhost's origin.
type pace struct {
	updated time.Time
	mean    time.Duration // moving

	run     int // of slow fetches
	lastKey uint64

	lost           int // comparisons
	nextComparison time.Time
}

// paces has one for each of this node's vhosts that is in use.
type paces struct {
	mu      sync.Mutex
	byVhost map[string]pace
}

func (p *paces) of(vhost string) pace {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.byVhost[vhost]
}

func (p *paces) update(vhost string, now time.Time, change func(*pace)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.byVhost == nil {
		p.byVhost = map[string]pace{}
	}
	own, known := p.byVhost[vhost]
	if !known {
		maps.DeleteFunc(p.byVhost, func(_ string, old pace) bool { return now.Sub(old.updated) > paceMemory })
	}
	change(&own)
	own.updated = now
	p.byVhost[vhost] = own
}

// judgePace takes a response for which pe has waited for the origin.
func (e *errand) judgePace(a *answer) {
	pe, waited, timing := a.from, a.health.Waited, &a.from.parents.timing
	now := timing.now()
	var other *peer
	slow := waited >= 2*timing.late
	if slow {
		other = e.quickerThan(pe, waited)
		slow = other != nil
	}
	// A shared response to a plain GET is no one-time URL's, and costs the origin little to repeat.
	mayCompare := e.req.Method == http.MethodGet && !e.personal && a.Status < 400 && a.shareable()
	compare := false
	pe.paces.update(e.vhost, now, func(own *pace) {
		if own.mean == 0 {
			own.mean = waited
		}
		own.mean += (waited - own.mean) / 8
		switch {
		case !slow:
			own.run, own.lost = 0, 0
		case own.lastKey != e.req.Hash:
			own.run, own.lastKey = own.run+1, e.req.Hash
			compare = mayCompare && e.asked == 1 && own.run >= slowRun && !now.Before(own.nextComparison)
		}
		if compare {
			own.nextComparison = now.Add(acquittal) // one at a time
		}
	})
	pe.review(charge{SlowOrigin, e.vhost}, upheldIf(slow), a.began)
	if compare {
		e.asked++
		again := withFields(e.req, peerproto.SpreadField, "1")
		again.Interim = nil // the client may be gone by then
		go pe.compare(other, again, e.vhost, waited)
	}
}

// quickerThan returns a parent whose fetches usually take a small part of waited, or nil.
func (e *errand) quickerThan(slow *peer, waited time.Duration) *peer {
	others := e.inOrder()
	at := slices.IndexFunc(others, func(other *peer) bool {
		mean := other.paces.of(e.vhost).mean
		return other != slow && mean > 0 && muchSlower*mean <= waited && e.prefers(other)
	})
	if at < 0 {
		return nil
	}
	return others[at]
}

// compare has another parent fetch what pe has waited for.
func (pe *peer) compare(other *peer, req *upstream.Request, vhost string, waited time.Duration) {
	p := pe.parents
	ctx, cancel := context.WithTimeout(p.ctx, waited+p.timing.connect)
	defer cancel()
	resp, err := other.do(ctx, req)
	if err != nil {
		return
	}
	discard(resp)
	health, _ := peerproto.ReadHealth(resp.Header)
	if resp.Status >= 400 || !peerproto.Fetched(resp.Header) || health.Waited*muchSlower/2 > waited {
		pe.paces.update(vhost, p.timing.now(), func(own *pace) { own.lost = 0 })
		return
	}
	proven := false
	pe.paces.update(vhost, p.timing.now(), func(own *pace) {
		own.lost, own.nextComparison = own.lost+1, time.Time{}
		proven = own.lost >= comparisons
		if proven {
			own.run, own.lost = 0, 0
		}
	})
	if proven {
		pe.passOver(charge{SlowOrigin, vhost})
	}
}
