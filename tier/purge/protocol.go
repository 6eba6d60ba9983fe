package purge

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"time"

	"tiercache/ring/gossip"
)

// The calls between nodes. Each is a POST of JSON, and may be repeated.
const (
	pushPath     = "/v1/purge/push"
	countPath    = "/v1/purge/count"
	exchangePath = "/v1/purge/exchange"
	forgetPath   = "/v1/purge/forget"

	maxMessage = 8 << 20
	maxSpan    = 1 << 20
	// sweepTimeout is how long an acknowledgement waits for the count that it carries.
	sweepTimeout = 20 * time.Millisecond
)

type pushRequest struct {
	To     string `json:"to"`                      // an address may have passed to another node
	Issuer uint64 `json:"issuer,string,omitempty"` // of all the entries, when the sender waits for their counts
	// Acknowledge stands in for Issuer when the sender waits for no counts.
	Acknowledge uint64 `json:"acknowledge,string,omitempty"`
	page
}

type pushReply struct {
	Has    uint64  `json:"has"`   // of the issuer's entries, durably
	First  uint64  `json:"first"` // the entry that Counts begins with
	Counts []count `json:"counts,omitempty"`
}

type countRequest struct {
	span
	Wait int64 `json:"wait"` // milliseconds
}

type exchangeRequest struct {
	Name     string     `json:"name"`
	Instance string     `json:"instance"`
	Digest   uint64     `json:"digest,string"`
	Listed   bool       `json:"listed"` // Vector is given; it is left out while the digests may agree
	Vector   []progress `json:"vector,omitempty"`
	standing
}

type exchangeReply struct {
	standing
	Same   bool       `json:"same"`
	Vector []progress `json:"vector,omitempty"`
	page
}

func post[Reply, Request any](ctx context.Context, s *Service, m gossip.Member, path string, message Request) (reply Reply, err error) {
	body, err := json.Marshal(message)
	if err != nil {
		return reply, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, m.URL(path), bytes.NewReader(body))
	if err != nil {
		return reply, err
	}
	request.Header["Idempotency-Key"] = nil // lets the client retry on a connection that the peer had closed
	response, err := s.env.Peers.ControlClient().Do(request)
	if err != nil {
		return reply, err
	}
	defer response.Body.Close()
	body, err = io.ReadAll(io.LimitReader(response.Body, maxMessage))
	if err != nil {
		return reply, err
	}
	if response.StatusCode != http.StatusOK {
		return reply, fmt.Errorf("%s answers %d: %.200s", m.Name, response.StatusCode, body)
	}
	return reply, json.Unmarshal(body, &reply)
}

// Handler answers other nodes' calls under /v1/purge/. It belongs on the peer port alone.
func (s *Service) Handler() http.Handler {
	mux := http.NewServeMux()
	route(mux, pushPath, s.handlePush)
	route(mux, countPath, s.handleCount)
	route(mux, exchangePath, s.handleExchange)
	route(mux, forgetPath, s.handleForget)
	return mux
}

func route[Request, Reply any](mux *http.ServeMux, path string, handle func(context.Context, *Request) (Reply, error)) {
	mux.HandleFunc("POST "+path, func(w http.ResponseWriter, r *http.Request) {
		var request Request
		body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxMessage))
		if err == nil {
			err = json.Unmarshal(body, &request)
		}
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		reply, err := handle(r.Context(), &request)
		if err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		_ = json.NewEncoder(w).Encode(reply) // a caller that has left asks again
	})
}

func (s *Service) handlePush(ctx context.Context, r *pushRequest) (pushReply, error) {
	if r.To != s.env.Name {
		return pushReply{}, fmt.Errorf("this node is %s", s.env.Name)
	}
	entries, swept, err := s.receive(&r.page)
	if err != nil {
		return pushReply{}, err
	}
	reply := pushReply{Has: s.inForce(cmp.Or(r.Issuer, r.Acknowledge))}
	if err := s.journal.awaitDurable(ctx); err != nil || r.Issuer == 0 || len(entries) == 0 {
		return reply, err
	}
	timeout := time.NewTimer(sweepTimeout)
	defer timeout.Stop()
	select {
	case <-swept:
	case <-timeout.C:
	}
	reply.First = entries[0].seq
	if reply.Has >= entries[len(entries)-1].seq {
		reply.Counts = make([]count, len(entries))
		for i := range entries {
			if t := s.tallyOf(entries[i].entryID); t != nil {
				reply.Counts[i] = t.read()
			}
		}
	}
	return reply, nil
}

func (s *Service) handleCount(ctx context.Context, r *countRequest) (count, error) {
	if r.Last-r.First > maxSpan {
		return count{}, fmt.Errorf("more than %d entries", maxSpan)
	}
	ctx, cancel := context.WithTimeout(ctx, time.Duration(min(r.Wait, 3600_000))*time.Millisecond)
	defer cancel()
	return s.countOf(ctx, r.span), nil
}

func (s *Service) handleExchange(_ context.Context, r *exchangeRequest) (exchangeReply, error) {
	t := s.meet(&r.standing)
	// In this order: an asker that hears "known" has all that was issued while it was not.
	reply := exchangeReply{standing: s.standingTowards(r.Name, r.Instance)}
	vector := s.vectorInForce()
	reply.Same = digest(vector) == r.Digest
	// So a node that can call nobody catches up too. The asker has pushed what we lacked, after an earlier exchange.
	if reply.Knows && !t.released && (reply.Same || r.Listed && covers(vector, r.Vector)) {
		s.comparedWith(r.Name, &r.standing, t)
	}
	if reply.Same || !r.Listed {
		return reply, nil
	}
	var err error
	reply.page, err = s.journal.missing(r.Vector, 0)
	reply.Vector, reply.Now, reply.Starting = vector, s.env.Now().UnixMilli(), !reply.CaughtUp
	return reply, err
}
