package purge

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"tiercache/ring/gossip"
)

// maxUnswept bounds what async calls may pile up, since no sweep slows their callers down.
const maxUnswept = 100_000

// Receipt is the outcome of an async call.
type Receipt struct {
	ID    string `json:"Id"` // the issuer and number of its first entry
	Time  int64  // milliseconds
	Nodes []NodeReceipt

	Partial bool `json:"-"` // some node has not acknowledged
}

// NodeReceipt is one node's part of a Receipt.
type NodeReceipt struct {
	Name, Role string
	Acked      bool // in force, and journalled durably
}

// InvalidateAsync is Invalidate without the counts, and so without a wait for any sweep.
func (s *Service) InvalidateAsync(ctx context.Context, call Call) (Receipt, error) {
	began := time.Now()
	p, err := planCall(s.env.Sites, &call)
	if err != nil {
		return Receipt{}, err
	}
	if s.fences.standing() >= maxUnswept {
		return Receipt{}, &Refusal{http.StatusServiceUnavailable, fmt.Sprintf("%d invalidations are waiting to be swept", maxUnswept)}
	}
	report, err := s.issueUntil(context.WithoutCancel(ctx), p.entries, call.After, acknowledged)
	if err != nil {
		return Receipt{}, err
	}
	s.counters.calls.Add(1)
	if report.Partial {
		s.counters.partial.Add(1)
	}
	receipt := Receipt{
		ID: fmt.Sprintf("%x-%d", report.issued.Issuer, report.issued.First), Time: time.Since(began).Milliseconds(), Partial: report.Partial,
	}
	for _, node := range report.Nodes {
		receipt.Nodes = append(receipt.Nodes, NodeReceipt{node.Name, node.Role, node.Acked})
	}
	return receipt, nil
}

// milestone is what a call waits for on each node.
type milestone uint8

const (
	counted milestone = iota
	acknowledged
)

// laneTo gives async calls pushes of their own, since a push that asks for counts waits for a sweep.
func (s *Service) laneTo(name string, until milestone) *link {
	l := s.linkTo(name)
	if until == counted {
		return l
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.async == nil {
		l.async = &link{name: name, until: acknowledged}
	}
	return l.async
}

// pushUncounted names no Issuer, so that the peer replies as soon as its journal is synced.
func (s *Service) pushUncounted(m gossip.Member, p page, issuer uint64) (pushReply, error) {
	p.Now, p.Starting = s.env.Now().UnixMilli(), !s.startUp.informed.Load()
	ctx, cancel := context.WithTimeout(s.ctx, s.env.Timeout)
	defer cancel()
	reply, err := post[pushReply](ctx, s, m, pushPath, pushRequest{To: m.Name, Acknowledge: issuer, page: p})
	if err != nil || reply.Has > 0 {
		return reply, err
	}
	// The first release does not know Acknowledge, but says what it has after a push of nothing.
	return post[pushReply](ctx, s, m, pushPath, pushRequest{To: m.Name, Issuer: issuer})
}
