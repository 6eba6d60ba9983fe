package purge_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"tiercache/store"
	"tiercache/tier"
	"tiercache/tier/origin"
	"tiercache/tier/purge"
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

// bodyCollector takes a small answer.
type bodyCollector struct {
	tier.Responder
	body []byte
}

func (*bodyCollector) SetKeepAlive(time.Duration) {}
func (*bodyCollector) Start(int, []byte, int64)   {}
func (*bodyCollector) Flush() error               { return nil }
func (c *bodyCollector) Write(p []byte) error     { c.body = append(c.body, p...); return nil }

func TestLookUpThatStraddlesCatchingUpSeesThePurge(t *testing.T) {
	t.Parallel()
	var version atomic.Int64
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, version.Load()) }))
	defer server.Close()
	vhost := tier.DefaultVhostOptions()
	vhost.Name, vhost.Origin.Addresses = "shop.test", []string{server.URL}
	var router tier.Router
	routes, err := router.Build([]tier.VhostOptions{vhost}, nil, origin.Env{})
	if err != nil {
		t.Fatal(err)
	}
	router.Install(routes)
	defer router.Close()

	members := purge.NewMembers(t, 2)
	issuer, absent := members[0], members[1]
	get := func() string {
		var answer bodyCollector
		cache := tier.New(tier.Env{Store: absent.Store, Purge: absent.Service, Router: &router})
		if err := cache.Serve(&tier.Request{Method: "GET", Target: "/a", Host: "shop.test", Proto: "1.1", Arrived: time.Now()}, &answer); err != nil {
			t.Error(err)
		}
		return string(answer.body)
	}
	issuer.Timeout = 50 * time.Millisecond
	issuer.Start()
	absent.Start()
	for get(); len(absent.Store.Members("shop.test/a")) == 0; {
		get()
	}
	absent.Stop()
	version.Store(1)
	issuer.Call(purge.Purge, "url=shop.test/a")

	disk := &stallingFS{reached: make(chan struct{}), resume: make(chan struct{})}
	issuer.Mute.Store(true)
	absent.Mute.Store(true)
	absent.FS = disk
	absent.Start()
	disk.armed.Store(true)
	body := make(chan string)
	go func() { body <- get() }()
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
