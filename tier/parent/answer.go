package parent

import (
	"context"
	"net/http"
	"time"

	"tiercache/tier/peerproto"
	"tiercache/tier/upstream"
)

// answer is a parent's response, and what it shows of the parent.
type answer struct {
	*upstream.Response
	from  *peer
	began time.Time

	health    peerproto.Health
	failed    bool // it reports a failure of the origin
	unsent    bool // the origin has certainly not had the request
	makeshift bool // another parent may have something better
}

// ask is do, for a request by which the parent is judged.
func (pe *peer) ask(ctx context.Context, req *upstream.Request, vhost string) (*answer, error) {
	now := pe.parents.timing.now
	a := &answer{from: pe, began: now()}
	var err error
	a.Response, err = pe.do(ctx, req)
	if err != nil {
		return nil, err
	}
	health, reported := peerproto.ReadHealth(a.Header)
	failure, failed := peerproto.ReadFailure(a.Header)
	unconnected := failure.Cause == upstream.ConnectFailed || failure.Cause == upstream.ConnectTimeout || failure.Cause == upstream.Excluded
	if reported {
		pe.judgeLag(max(now().Sub(a.began)-health.Waited, 0), a.began)
	} else if unconnected {
		health.Trouble = peerproto.OriginUnreachable
	}
	a.health, a.failed, a.makeshift = health, failed, health.Makeshift || unconnected
	a.unsent = unconnected || health.Makeshift && health.Trouble == peerproto.Emergency

	pe.standing.noteTrouble(vhost, health.Trouble != "", now())
	pe.review(charge{reason: Emergency}, upheldIf(health.Trouble == peerproto.Emergency), a.began)
	reach := upheldIf(health.Trouble == peerproto.OriginUnreachable)
	if reach == upheld && !a.makeshift || !reported && !failed && !a.fetched() {
		reach = inconclusive // a hit did not try the origin
	}
	pe.review(charge{OriginUnreachable, vhost}, reach, a.began)
	return a, nil
}

func (a *answer) fetched() bool { return peerproto.Fetched(a.Header) }

func (a *answer) shareable() bool { return peerproto.ReadVerdict(a.Header, 0).Reason.Shareable() }

// worth ranks the responses to one request.
type worth uint8

const (
	ownError worth = iota
	originsError
	staleEntry
	sound
)

func (a *answer) worth() worth {
	switch {
	case a.failed, a.makeshift && a.Status >= http.StatusInternalServerError:
		return ownError
	case a.Status >= http.StatusInternalServerError:
		return originsError
	case a.makeshift:
		return staleEntry
	}
	return sound
}

// settle returns the better of two answers, or the owner's, and gives up the other.
// A parent's trouble counts against it only when the other has shown that not all have it.
func (e *errand) settle(first, second *answer) *answer {
	if second.worth() == sound {
		switch trouble := first.health.Trouble; {
		case trouble == peerproto.Emergency && second.health.Trouble == "":
			first.from.passOver(charge{reason: Emergency})
		case trouble == peerproto.OriginUnreachable && second.fetched():
			first.from.passOver(charge{OriginUnreachable, e.vhost})
		}
	}
	if second.worth() > first.worth() || second.worth() == first.worth() && second.from == e.owner {
		first, second = second, first
	}
	second.Body.Close()
	return first
}
