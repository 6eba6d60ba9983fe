package purge_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"tiercache/store"
	"tiercache/tier"
	"tiercache/tier/message"
	"tiercache/tier/origin"
	"tiercache/tier/purge"
	"tiercache/tier/vhost"
)

// stallingFS makes one read wait.
type stallingFS struct {
	store.OS
	armed           atomic.Bool
	reached, resume chan struct{}
}

type stallingFile struct {
	store.File
	fs *stallingFS
}

func (fs *stallingFS) Open(name string) (store.File, error) {
	f, err := fs.OS.Open(name)
	return stallingFile{f, fs}, err
}

func (stallingFile) ReadCached([]byte, int64) bool { return false }

func (f stallingFile) ReadAt(p []byte, offset int64) (int, error) {
	if f.fs.armed.Swap(false) {
		close(f.fs.reached)
		<-f.fs.resume
	}
	return f.File.ReadAt(p, offset)
}

// bodyCollector takes a small response.
type bodyCollector struct {
	message.Responder
	body []byte
}

func (*bodyCollector) SetKeepAlive(time.Duration) {}
func (*bodyCollector) Start(int, []byte, int64)   {}
func (*bodyCollector) Watch() context.Context     { return context.Background() }
func (*bodyCollector) MayWait()                   {}
func (*bodyCollector) Flush() error               { return nil }
func (c *bodyCollector) Write(p []byte) error     { c.body = append(c.body, p...); return nil }

// site is an origin whose every body is its version, and the routes to it.
type site struct {
	t       *testing.T
	version atomic.Int64
	router  vhost.Router
}

func startSite(t *testing.T) *site {
	s := &site{t: t}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, s.version.Load()) }))
	t.Cleanup(server.Close)
	options := vhost.DefaultOptions()
	options.Name, options.Origin.Addresses = "shop.test", []string{server.URL}
	routes, err := s.router.Build([]vhost.Options{options}, nil, origin.Env{})
	if err != nil {
		t.Fatal(err)
	}
	s.router.Install(routes)
	t.Cleanup(s.router.Close)
	return s
}

func (s *site) get(m *purge.Member, target string) string {
	var response bodyCollector
	cache := tier.New(tier.Env{Store: m.Store, Purge: m.Service, Router: &s.router})
	if err := cache.Serve(&message.Request{Method: "GET", Target: target, Host: "shop.test", Proto: "1.1", Arrived: time.Now()}, &response); err != nil {
		s.t.Error(err)
	}
	return string(response.body)
}

// stock has a member store the current version of a target.
func (s *site) stock(m *purge.Member, target string) {
	purge.Eventually(s.t, target+" is stored", func() bool {
		s.get(m, target)
		o, _, found := m.Store.Get(store.Key{Group: "shop.test" + target})
		return found && o.Body == fmt.Sprint(s.version.Load())
	})
}

func TestObjectReplacedBeforeItsSweepIsStillCounted(t *testing.T) {
	t.Parallel()
	for _, command := range []purge.Command{purge.Purge, purge.Expire, purge.HardPurge} {
		s, m := startSite(t), purge.NewMembers(t, 1)[0]
		stalled, resume, counts := make(chan struct{}), make(chan struct{}), make(chan int64, 2)
		m.OnRetime = sync.OnceFunc(func() { close(stalled); <-resume })
		m.Start()
		for _, target := range []string{"/obstacle", "/dir/asked", "/dir/unasked"} {
			s.stock(m, target)
		}
		go func() { counts <- m.Call(purge.ExpireAfter, "url=shop.test/obst*").Count }()
		<-stalled
		s.version.Store(1)
		go func() { counts <- m.Call(command, "url=shop.test/dir/*").Count }()
		purge.Eventually(t, "the call waits for a pass", m.AwaitsPass)
		s.stock(m, "/dir/asked")
		close(resume)
		if sum := <-counts + <-counts; sum != 3 {
			t.Errorf("command %d: the two calls counted %d objects", command, sum)
		}
	}
}

func TestLookUpThatStraddlesCatchingUpSeesThePurge(t *testing.T) {
	t.Parallel()
	s, members := startSite(t), purge.NewMembers(t, 2)
	issuer, absent := members[0], members[1]
	issuer.Timeout = 50 * time.Millisecond
	issuer.Start()
	absent.Start()
	s.stock(absent, "/a")
	absent.Stop()
	s.version.Store(1)
	issuer.Call(purge.HardPurge, "url=shop.test/a")

	disk := &stallingFS{reached: make(chan struct{}), resume: make(chan struct{})}
	issuer.Mute.Store(true)
	absent.Mute.Store(true)
	absent.FS = disk
	absent.Start()
	disk.armed.Store(true)
	body := make(chan string)
	go func() { body <- s.get(absent, "/a") }()
	select {
	case <-disk.reached:
	case <-body:
		t.Fatal("the request did not read the disk")
	}
	issuer.Mute.Store(false)
	<-absent.Ready()
	close(disk.resume)
	if got := <-body; got != "1" {
		t.Fatalf("got version %q", got)
	}
}

func TestDoubtOutlivesARestartAndSparesLaterFetches(t *testing.T) {
	t.Parallel()
	s, m := startSite(t), purge.NewMembers(t, 1)[0]
	m.Start()
	s.stock(m, "/asked")
	s.stock(m, "/unasked")
	m.DoubtAll()
	s.version.Store(1)
	if got := s.get(m, "/asked"); got != "1" {
		t.Fatalf("a doubtful entry was served: %q", got)
	}
	s.stock(m, "/asked")
	m.Stop()
	m.Start()
	s.version.Store(2)
	if asked, unasked := s.get(m, "/asked"), s.get(m, "/unasked"); asked != "1" || unasked != "2" {
		t.Fatalf("what was fetched after the doubt has version %s, and what was fetched before it %s", asked, unasked)
	}
}
