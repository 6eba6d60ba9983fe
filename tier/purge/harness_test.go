package purge

import (
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"tiercache/ring/gossip"
	"tiercache/store"
	"tiercache/tier/key"
)

const testTimeout = 30 * time.Second

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Eventually waits until holds does.
func Eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(testTimeout); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// oneSite has the vhost shop.test.
type oneSite struct{ rules key.Options }

func (s oneSite) Site(host string) (Site, bool) {
	return s.All()[0], strings.ToLower(host) == "shop.test"
}
func (s oneSite) All() []Site {
	return []Site{{Name: "shop.test", Key: &s.rules, Policy: DefaultPolicy()}}
}

// Member is a service with a real journal and store, whose view of the cluster never changes.
// It is exported for the tests that put a tier on top.
type Member struct {
	*Service
	Store    *store.Store
	FS       store.FS      // for the next start
	Timeout  time.Duration // likewise
	Patience time.Duration // likewise
	OnRetime func()        // called by sweeps for expireafter, and so a way to stall them
	Mute     atomic.Bool   // it refuses the calls of its peers

	t         *testing.T
	name, dir string
	view      gossip.View
	server    *httptest.Server
	handler   atomic.Pointer[http.Handler]
}

func (m *Member) View() *gossip.View               { return &m.view }
func (m *Member) Forget(string, string, time.Time) {}
func (m *Member) Changed() <-chan struct{}         { return nil }
func (m *Member) ControlClient() *http.Client      { return m.server.Client() }

// NewMembers prepares some members that know each other.
func NewMembers(t *testing.T, count int) []*Member {
	members := make([]*Member, count)
	var listed []gossip.Member
	for i := range members {
		m := &Member{t: t, name: fmt.Sprint("node-", i), dir: t.TempDir(), Timeout: testTimeout, OnRetime: func() {}}
		m.server = httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if handler := m.handler.Load(); handler != nil && !m.Mute.Load() {
				(*handler).ServeHTTP(w, r)
			} else {
				w.WriteHeader(http.StatusServiceUnavailable)
			}
		}))
		m.server.Config.ErrorLog = log.New(io.Discard, "", 0)
		m.server.StartTLS()
		t.Cleanup(func() { m.server.Close(); m.Stop() })
		members[i] = m
		listed = append(listed, gossip.Member{Name: m.name, Instance: rand.Text(), PeerAddress: m.server.Listener.Addr().String()})
	}
	for i, m := range members {
		m.view = gossip.View{Members: append([]gossip.Member(nil), listed...), Joined: true}
		m.view.Members[i].Self = true
	}
	return members
}

func startMembers(t *testing.T, count int) []*Member {
	members := NewMembers(t, count)
	for _, m := range members {
		m.Start()
	}
	return members
}

// Start opens the journal and the store, and starts the service.
func (m *Member) Start() {
	journal, err := OpenJournal(m.dir, time.Hour, zerolog.Nop())
	check(m.t, err)
	options := store.DefaultOptions()
	options.Memory, options.Disks = 4<<20, []store.DiskOptions{{Path: filepath.Join(m.dir, "cache"), Size: 16 << 20}}
	m.Store, err = store.Open(options, store.Env{Identity: journal.Identity(), Covers: journal.Covers, Position: journal.Position(), FS: m.FS, Patience: m.Patience})
	check(m.t, err)
	m.Service, err = Start(Env{
		Journal: journal, Store: m.Store, Sites: oneSite{key.DefaultOptions()}, Peers: m, Name: m.name, Timeout: m.Timeout,
		Retime: func(store.Key, uint64, time.Time) bool { m.OnRetime(); return true },
	})
	check(m.t, err)
	if len(m.view.Members) > 1 {
		Eventually(m.t, "the peers are saved", func() bool { return len(journal.KnownPeers()) > 0 })
	}
	handler := m.Handler()
	m.handler.Store(&handler)
}

// Stop closes a member that is running.
func (m *Member) Stop() {
	if m.handler.Swap(nil) != nil {
		check(m.t, m.Close())
		check(m.t, m.Store.Close())
		check(m.t, m.journal.Close())
	}
}

// Call carries out a call that must not be refused.
func (m *Member) Call(command Command, parameters string) Report {
	m.t.Helper()
	call, err := ParseCall(command, parameters)
	check(m.t, err)
	report, err := m.Invalidate(context.Background(), call)
	check(m.t, err)
	return report
}

// AwaitsPass reports whether a pattern or a tag is queued for the next pass.
func (m *Member) AwaitsPass() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return len(m.awaitingPass) > 0
}

func (m *Member) put(path string, tags ...string) {
	m.t.Helper()
	check(m.t, m.Store.Put(&store.Object{
		Key: store.Key{Group: "shop.test" + path}, Tags: tags, Position: m.fences.Position(), Version: m.Store.NewVersion(), Size: 1, Body: "x",
	}, 0))
}

func (m *Member) marks(path string) store.Marks {
	_, marks, _ := m.Store.Get(store.Key{Group: "shop.test" + path})
	return marks
}

// DoubtAll makes all that is stored doubtful for good.
func (m *Member) DoubtAll() { check(m.t, m.doubtAll()) }
