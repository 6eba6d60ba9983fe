package parent

import (
	"context"
	"errors"
	"io"
	"sync/atomic"
	"time"

	"tiercache/ring/gossip"
	"tiercache/tier/peerproto"
	"tiercache/tier/upstream"
)

const (
	receiveTimeout = 2 * time.Minute // for a request that sets none
	idleTimeout    = 30 * time.Second
)

// peer is one instance of one parent.
type peer struct {
	parents        *Parents
	name, instance string
	protocol       int
	pingURL        string
	pool           *upstream.Pool

	draining  atomic.Bool   // by its own word, so it may refuse new connections and still answer
	retired   atomic.Bool   // it is no longer in the table
	rotations atomic.Uint64 // of the secrets, before the pooled connections were made
	health

	standing standing
	lags     lags
	sampling atomic.Bool // a ping is being timed for lags
	paces    paces
}

func (p *Parents) newPeer(m gossip.Member) *peer {
	pe := &peer{parents: p, name: m.Name, instance: m.Instance, protocol: m.Protocol, pingURL: m.URL(gossip.PingPath)}
	pe.pool = upstream.NewPool(upstream.PoolOptions{
		Address: m.PeerAddress, ToPeer: true, TLS: p.cluster.ClientTLS(gossip.FillProtocol),
		ConnectTimeout: p.timing.connect, ReceiveTimeout: receiveTimeout, IdleTimeout: idleTimeout,
		Silence: p.timing.silence, OnSilence: pe.onSilence,
	})
	pe.rotations.Store(p.cluster.Rotations())
	return pe
}

func (pe *peer) retire() {
	pe.retired.Store(true)
	pe.pool.Close()
}

// do is one attempt at a request.
func (pe *peer) do(ctx context.Context, req *upstream.Request) (*upstream.Response, error) {
	if err := pe.askFirst(ctx, req); err != nil {
		return nil, err
	}
	var seen, attachment string
	var position uint64
	ledger := pe.parents.ledger
	if ledger != nil {
		seen, position = ledger.Unconfirmed(pe.instance)
	}
	// A bypassed request reads no store, so the parent neither catches up for it nor confirms.
	confirms := seen != "" && !peerproto.IsBypass(req.Header)
	if confirms {
		attachment = ledger.Attachment(pe.instance, seen)
	}
	pe.followSecrets()
	resp, err := pe.pool.Do(ctx, withSeen(req, seen, attachment))
	if err != nil {
		pe.failIfAtFault(err)
		return nil, err
	}
	pe.responses.Add(1)
	if err := declined(req, resp); err != nil {
		return nil, err
	}
	if resp.Header.Has(peerproto.CaughtUpField) {
		resp.Header.Del(peerproto.CaughtUpField)
		if seen != "" {
			ledger.Confirm(pe.instance, position)
		}
	} else if confirms {
		ledger.Supply(pe.name)
	}
	resp.Source, resp.Body = pe.name, &watchedBody{ReadCloser: resp.Body, peer: pe}
	return resp, nil
}

// followSecrets gives up connections made with earlier secrets, which either end may no longer accept.
func (pe *peer) followSecrets() {
	if rotations := pe.parents.cluster.Rotations(); pe.rotations.Load() != rotations {
		pe.pool.DropIdle()
		pe.rotations.Store(rotations)
	}
}

// withSeen returns req with peerproto.SeenField and PurgesField as given, and with none that a client sent.
func withSeen(req *upstream.Request, seen, attachment string) *upstream.Request {
	if seen == "" && !req.Header.Has(peerproto.SeenField) && !req.Header.Has(peerproto.PurgesField) {
		return req
	}
	changed := *req
	changed.Header = req.Header.Clone()
	changed.Header.Del(peerproto.SeenField)
	changed.Header.Del(peerproto.PurgesField)
	if seen != "" {
		changed.Header.Add(peerproto.SeenField, seen)
	}
	if attachment != "" {
		changed.Header.Add(peerproto.PurgesField, attachment)
	}
	return &changed
}

// failIfAtFault passes the parent over if err may be its fault.
func (pe *peer) failIfAtFault(err error) {
	var failure *upstream.Failure
	if errors.As(err, &failure) && movable(failure) && !failure.Blameless() {
		pe.fail(err)
	}
}

// watchedBody holds the parent to account for a body that breaks off.
type watchedBody struct {
	io.ReadCloser
	peer *peer
}

func (b *watchedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if err != nil && err != io.EOF && b.peer != nil { //nolint:errorlint // only the bare value is a clean end
		b.peer.broke.Store(true)
		b.peer.failIfAtFault(err)
		b.peer = nil
	}
	return n, err
}
