package admin

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"time"

	"tiercache/ring/gossip"
)

// PeerRoutes is the prefix of the calls that PeerHandler answers.
const PeerRoutes = "/v1/monitoring/"

const (
	peerTimeout  = 2 * time.Second
	maxPeerCalls = 64 // at once, for one question
	maxPeerReply = 16 << 20
)

// PeerHandler answers other nodes' questions. It has no guard of its own: it
// belongs on the peer port, where only holders of the cluster secret get in.
func (s *Server) PeerHandler() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("POST "+PeerRoutes+"inspect", func(w http.ResponseWriter, r *http.Request) { s.inspectForPeer(r).write(w) })
	mux.HandleFunc("POST "+PeerRoutes+"report", func(w http.ResponseWriter, r *http.Request) { s.reportForPeer(r).write(w) })
	mux.HandleFunc("POST "+PeerRoutes+"unstored", func(w http.ResponseWriter, r *http.Request) { s.unstoredForPeer(r).write(w) })
	mux.HandleFunc("POST "+PeerRoutes+"top", func(w http.ResponseWriter, _ *http.Request) { compactReply(s.env.Cache.Top(maxTop)).write(w) })
	mux.HandleFunc("POST "+PeerRoutes+"tail", s.tail(false))
	return mux
}

// askMembers puts a question to each live member, and gives the responses in the
// members' order: own for this node, nil where none came in time.
func askMembers[T any](ctx context.Context, cluster *gossip.Cluster, members []Member, route, question string, own *T) []*T {
	ctx, cancel := context.WithTimeout(ctx, peerTimeout)
	defer cancel()
	responses := make([]*T, len(members))
	slots := make(chan struct{}, maxPeerCalls)
	var calls sync.WaitGroup
	for i, m := range members {
		if m.Self {
			responses[i] = own
			continue
		}
		peer, known := cluster.View().Member(m.Name)
		if !known || peer.State != gossip.Alive {
			continue
		}
		slots <- struct{}{}
		calls.Go(func() {
			defer func() { <-slots }()
			if response := new(T); ask(ctx, cluster.ControlClient(), peer, route, question, response) == nil {
				responses[i] = response
			}
		})
	}
	calls.Wait()
	return responses
}

func ask[T any](ctx context.Context, client *http.Client, peer gossip.Member, route, question string, response *T) error {
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, peer.URL(PeerRoutes+route), strings.NewReader(question))
	if err != nil {
		return err
	}
	req.Header["Idempotency-Key"] = nil // lets net/http repeat it when a pooled connection proves dead
	resp, err := client.Do(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	// A dead node's address may have gone to another before gossip has noticed.
	if name := gossip.PeerName(*resp.TLS); name != peer.Name || resp.StatusCode != http.StatusOK {
		return fmt.Errorf("asked %s, and %s answered %s", peer.Name, name, resp.Status)
	}
	body, err := io.ReadAll(io.LimitReader(resp.Body, maxPeerReply))
	if err != nil {
		return err
	}
	return json.Unmarshal(body, response)
}

// peerQuestion reads what ask sent.
func peerQuestion(r *http.Request) (string, error) {
	question, err := io.ReadAll(http.MaxBytesReader(nil, r.Body, maxCallBody))
	return string(question), err
}
