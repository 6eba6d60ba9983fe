// Package acme obtains and renews certificates, and keeps them the same on every node.
//
// A record is a certificate or an account, with its key. Every node holds its own copy of the records
// for its names, in memory and on disk, and of two records for one name the later wins. Only the node
// that has the turn talks to the authority. It gives each challenge to all members before the authority
// looks, and each outcome before it gives the turn up. No node is special, and none needs another to serve.
//
// certmagic runs an order. When to order, and on which node, is decided here: its own upkeep
// needs a storage that all nodes see alike, which a cluster that may be split cannot offer.
package acme

import (
	"context"
	"crypto/tls"
	"net/netip"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"tiercache/ring/gossip"
)

// Env is what a Manager works with.
type Env struct {
	Name    string
	DataDir string
	Cluster *gossip.Cluster // nil for a node on its own
	TLSPort netip.AddrPort  // one that the node listens on. Without any it keeps copies, and orders nothing
	Log     zerolog.Logger
	Now     func() time.Time // for renewals and retries; nil: the system's clock
}

// Manager is a node's part in the cluster's certificates. Even while it is off, it answers the others' challenges.
type Manager struct {
	env        Env
	files      files
	challenges challenges
	served     atomic.Pointer[served]

	ctx     context.Context
	stop    context.CancelFunc
	start   sync.Once
	running sync.WaitGroup

	mu       sync.Mutex
	settings *Settings
	issuer   *issuer // nil while off
	records  map[slot]*record
	failures map[string]failure
	excused  map[string]int // the count of failures at the last reload; that one is not waited out
	turn     turn
}

// served is what handshakes read. It is immutable.
type served struct {
	byName map[string]*tls.Certificate
	first  *tls.Certificate
}

// New returns a Manager that is off until Configure.
func New(env Env) *Manager {
	if env.Now == nil {
		env.Now = time.Now
	}
	m := &Manager{env: env, settings: new(Settings), failures: map[string]failure{}}
	m.files.dir = filepath.Join(env.DataDir, "acme")
	m.served.Store(new(served))
	m.ctx, m.stop = context.WithCancel(context.Background())
	return m
}

// Configure puts settings in force. Orders that have failed are tried again at once.
func (m *Manager) Configure(s *Settings) {
	s.explain(m.env.Log)
	m.mu.Lock()
	defer m.mu.Unlock()
	if s.AcceptTerms && m.records == nil {
		m.records = m.files.load(m.env.Log)
	}
	if !s.sameAuthority(m.settings) {
		if m.issuer != nil {
			m.issuer.retire()
		}
		m.issuer = nil
		if s.AcceptTerms {
			m.issuer = newIssuer(m, s)
		}
	}
	if s.Directory != m.settings.Directory {
		clear(m.failures)
	}
	m.settings, m.excused = s, map[string]int{}
	for name, f := range m.failures {
		if s.wanted[name] {
			m.excused[name] = f.Count
		} else {
			delete(m.failures, name)
		}
	}
	m.publish()
	if s.AcceptTerms {
		m.start.Do(func() {
			m.running.Go(m.keepOrdering)
			m.running.Go(m.keepCopies)
			m.running.Go(m.keepAsking)
		})
	}
}

// Close ends the orders under way. Certificates are still served, and challenges answered.
func (m *Manager) Close() {
	m.stop()
	m.running.Wait()
}

// Certificate gives the one for a server name in lower case, or nil. A client that names no server gets the first.
func (m *Manager) Certificate(name string) *tls.Certificate {
	s := m.served.Load()
	if name == "" {
		return s.first
	}
	return s.byName[name]
}

// current is the record of the authority in force, or nil. It needs mu, as do the next three.
func (m *Manager) current(name string) *record { return m.records[slot{m.settings.Directory, name}] }

// inUse is the record to serve for each name. A former authority's stands in until the new one has issued.
func (m *Manager) inUse() map[string]*record {
	chosen := map[string]*record{}
	for _, r := range m.records {
		if r.pair == nil || !m.settings.wanted[r.Name] {
			continue
		}
		if other := chosen[r.Name]; other == nil || r == m.current(r.Name) || other != m.current(r.Name) && r.Obtained > other.Obtained {
			chosen[r.Name] = r
		}
	}
	return chosen
}

func (m *Manager) publish() {
	s, chosen := &served{byName: map[string]*tls.Certificate{}}, m.inUse()
	for _, name := range m.settings.names {
		if r := chosen[name]; r != nil {
			s.byName[name] = r.pair
			if s.first == nil {
				s.first = r.pair
			}
		}
	}
	m.served.Store(s)
}

// adopt keeps a parsed record if it is later than the one held. publish and save must follow.
func (m *Manager) adopt(r *record) {
	if m.records != nil && r.Obtained > m.current(r.Name).stamp() && r.Directory == m.settings.Directory {
		r.unsaved = true
		m.records[r.slot()] = r
		delete(m.failures, r.Name)
		delete(m.excused, r.Name)
	}
}

// keep takes in a record that this node has just got from the authority, and gives it to the others.
func (m *Manager) keep(r *record) {
	m.mu.Lock()
	r.Obtained = max(m.env.Now().UnixMicro(), m.current(r.Name).stamp()+1)
	m.adopt(r)
	m.publish()
	m.mu.Unlock()
	m.save()
	m.share(news{Directory: r.Directory, Records: []*record{r}})
}
