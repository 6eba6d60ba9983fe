package acme

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"sync"
	"time"

	"tiercache/ring/gossip"
)

// PeerRoutes is the prefix of the calls that PeerHandler answers.
const PeerRoutes = "/v1/acme/"

const (
	peerTimeout  = 3 * time.Second
	maxPeerCalls = 64 // at once
	maxPeerBody  = 64 << 20
)

// news is what one node tells another. Records and failures count only between nodes with the same Directory.
type news struct {
	Directory string      `json:"directory,omitempty"`
	Records   []*record   `json:"records,omitempty"`
	Failures  []failure   `json:"failures,omitempty"`
	Opened    []challenge `json:"opened,omitempty"`
	Closed    []challenge `json:"closed,omitempty"`
}

// question asks for whatever is later than what the asker has.
type question struct {
	Directory string           `json:"directory"`
	Have      map[string]int64 `json:"have"`               // the stamp for each name that it keeps
	Claimant  string           `json:"claimant,omitempty"` // the asker, if it wants the turn
}

type answer struct {
	news
	Busy bool `json:"busy,omitempty"` // the claimant may not have the turn
}

// PeerHandler hands out private keys, and has no guard of its own: it belongs
// on the peer port, where only holders of the cluster secret get in.
func (m *Manager) PeerHandler() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("POST "+PeerRoutes+"tell", respond(func(n news) answer {
		m.learn(n)
		return answer{}
	}))
	mux.HandleFunc("POST "+PeerRoutes+"ask", respond(m.answer))
	return mux
}

func respond[T news | question](handle func(T) answer) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		var body T
		if json.NewDecoder(http.MaxBytesReader(w, r.Body, maxPeerBody)).Decode(&body) != nil {
			http.Error(w, "malformed call", http.StatusBadRequest)
			return
		}
		_ = json.NewEncoder(w).Encode(handle(body)) // the caller notices a reply that breaks off
	}
}

func (m *Manager) answer(q question) answer {
	a := answer{news: news{Directory: q.Directory, Opened: m.challenges.own()}}
	m.mu.Lock()
	defer m.mu.Unlock()
	for name, stamp := range q.Have {
		if r := m.records[slot{q.Directory, name}]; r.stamp() > max(stamp, 0) {
			a.Records = append(a.Records, r)
		}
	}
	if q.Directory != m.settings.Directory {
		return a
	}
	for _, f := range m.failures {
		a.Failures = append(a.Failures, f)
	}
	if q.Claimant != "" {
		a.Busy = !m.turn.grant(q.Claimant, m.env.Name)
	}
	return a
}

func (m *Manager) learn(n news) {
	for _, c := range n.Opened {
		if err := m.challenges.add(c); err != nil {
			m.env.Log.Warn().Err(err).Msg("cannot answer a member's challenge")
		}
	}
	for _, c := range n.Closed {
		m.challenges.remove(c)
	}
	if m.takeIn(n) {
		m.save()
	}
}

func (m *Manager) takeIn(n news) (changed bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if n.Directory != m.settings.Directory {
		return false
	}
	for _, r := range n.Records {
		if r == nil || !m.settings.keeps(r.Name) || r.Obtained <= m.current(r.Name).stamp() {
			continue
		}
		if err := r.parse(); err != nil {
			m.env.Log.Warn().Err(err).Str("name", r.Name).Msg("cannot use a member's certificate or account")
			continue
		}
		m.adopt(r)
		changed = true
	}
	for _, f := range n.Failures {
		m.note(f)
	}
	if changed {
		m.publish()
	}
	return changed
}

// others are the live members, but for this node.
func (m *Manager) others() []gossip.Member {
	if m.env.Cluster == nil {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(m.env.Cluster.View().Members), func(o gossip.Member) bool { return o.Self || o.State != gossip.Alive })
}

// share tells all members, also while the node stops, and names those that have not heard.
func (m *Manager) share(n news) (missed []string) {
	return forEach(m.others(), func(member gossip.Member) error {
		_, err := call(context.Background(), m.env.Cluster, member, "tell", n)
		return err
	})
}

// ask takes in what some members have and this node lacks. With a claimant it also asks for the turn.
func (m *Manager) ask(ctx context.Context, members []gossip.Member, claimant string) (silent []string) {
	return forEach(members, func(member gossip.Member) error {
		a, err := call(ctx, m.env.Cluster, member, "ask", m.question(claimant))
		if errors.Is(err, errTooOld) {
			return nil
		}
		if err != nil {
			return err
		}
		m.learn(a.news)
		if a.Busy {
			m.mu.Lock()
			m.turn.lose()
			m.mu.Unlock()
		}
		return nil
	})
}

func (m *Manager) question(claimant string) question {
	m.mu.Lock()
	defer m.mu.Unlock()
	account := m.settings.accountName()
	q := question{Directory: m.settings.Directory, Claimant: claimant, Have: map[string]int64{account: m.current(account).stamp()}}
	for _, name := range m.settings.names {
		q.Have[name] = m.current(name).stamp()
	}
	return q
}

func forEach(members []gossip.Member, do func(gossip.Member) error) (failed []string) {
	errs, slots := make([]error, len(members)), make(chan struct{}, maxPeerCalls)
	var calls sync.WaitGroup
	for i, member := range members {
		slots <- struct{}{}
		calls.Go(func() {
			errs[i] = do(member)
			<-slots
		})
	}
	calls.Wait()
	for i, err := range errs {
		if err != nil {
			failed = append(failed, members[i].Name)
		}
	}
	return failed
}

var errTooOld = errors.New("the member's version has no automatic certificates")

func call[T news | question](ctx context.Context, cluster *gossip.Cluster, member gossip.Member, route string, body T) (a answer, err error) {
	ctx, cancel := context.WithTimeout(ctx, peerTimeout)
	defer cancel()
	text, err := json.Marshal(body)
	if err != nil {
		return a, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, member.URL(PeerRoutes+route), bytes.NewReader(text))
	if err != nil {
		return a, err
	}
	request.Header["Idempotency-Key"] = nil // lets net/http repeat it when a pooled connection proves dead
	response, err := cluster.ControlClient().Do(request)
	if err != nil {
		return a, err
	}
	defer response.Body.Close()
	// A dead node's address may have gone to another before gossip has noticed.
	switch name := gossip.PeerName(*response.TLS); {
	case name == member.Name && response.StatusCode == http.StatusNotFound:
		return a, errTooOld
	case name != member.Name || response.StatusCode != http.StatusOK:
		return a, fmt.Errorf("asked %s, and %s answered %s", member.Name, name, response.Status)
	}
	err = json.NewDecoder(io.LimitReader(response.Body, maxPeerBody)).Decode(&a)
	return a, err
}
