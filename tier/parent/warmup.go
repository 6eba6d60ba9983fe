package parent

import (
	"context"
	"errors"
	"io"
	"net/http"
	"time"

	"tiercache/tier/peerproto"
	"tiercache/tier/upstream"
)

const maxPreviousOwners = 3

var errSlowPrevious = errors.New("no response in time to a warm-up request")

func (p *Parents) warmth(t *table) warmth {
	return warmth{t.history, t.self, t.view, time.Now().Add(-p.cluster.Warmup())}
}

// Warming reports whether this node is a parent that gained keys within the last
// warmup from one that is still alive.
func (p *Parents) Warming() bool { return p.warmth(p.current()).warming() }

// FetchPrevious sends req to the previous owner of one of this parent's keys. The
// caller adds the header that keeps that owner from fetching, and checks the
// response. A 504, which says that it has no cached entry, moves on to an earlier owner.
// It returns false if nobody is left to ask, or after a brief wait for a response.
func (p *Parents) FetchPrevious(ctx context.Context, req *upstream.Request) (*upstream.Response, bool) {
	if !req.Replayable() || p.written.has(req.Hash) {
		return nil, false
	}
	t, vhost, asked := p.current(), peerproto.ReadRequest(req.Header).Vhost, 0
	for _, name := range p.warmth(t).previousOwners(req.Hash) {
		peer := t.peers[name]
		if peer == nil || !peer.well() {
			continue
		}
		admitted := peer.standing.admits(vhost, true, p.timing.now())
		if !admitted {
			continue
		}
		resp, err := peer.doBriefly(ctx, req, vhost)
		if err == nil {
			if resp.Status != http.StatusGatewayTimeout {
				return resp, true
			}
			discard(resp)
		}
		asked++
		if asked == maxPreviousOwners || ctx.Err() != nil || errors.Is(err, errSlowPrevious) {
			break
		}
	}
	return nil, false
}

// doBriefly is ask with a short wait for the head. The body may take its time.
// A parent that cannot reach the origin still has entries to lend, so that is not held against it.
func (pe *peer) doBriefly(ctx context.Context, req *upstream.Request, vhost string) (*upstream.Response, error) {
	timing := &pe.parents.timing
	ctx, cancel := context.WithCancel(ctx)
	began, overdue := timing.now(), time.AfterFunc(timing.previous, cancel)
	a, err := pe.ask(ctx, req, vhost)
	if !overdue.Stop() {
		if err == nil {
			a.Body.Close()
		}
		err = errSlowPrevious
		pe.judgeLag(timing.previous, began)
		pe.fail(err)
	}
	if err != nil {
		cancel()
		return nil, err
	}
	if a.health.Trouble == peerproto.Emergency {
		pe.passOver(charge{reason: Emergency})
	}
	a.Body = cancellingBody{a.Body, cancel}
	return a.Response, nil
}

type cancellingBody struct {
	io.ReadCloser
	cancel context.CancelFunc
}

func (b cancellingBody) Close() error {
	defer b.cancel()
	return b.ReadCloser.Close()
}

// discard reads a short body to its end, which keeps the connection and so saves
// a handshake on every miss.
func discard(resp *upstream.Response) {
	const short = 4 << 10
	if resp.Length >= 0 && resp.Length <= short {
		_, _ = io.Copy(io.Discard, resp.Body)
	}
	resp.Body.Close()
}
