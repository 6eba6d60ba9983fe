package compress

import (
	"bytes"
	"compress/gzip"
	"encoding/hex"
	"errors"
	"io"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"tiercache/store"
	"tiercache/tier/cache"
	"tiercache/tier/header"
	"tiercache/tier/message"
	"tiercache/tier/object"
	"tiercache/tier/purge"
	"tiercache/tier/vhost"
)

// rig is a Compressor over a store in RAM.
type rig struct {
	*Compressor
	t     *testing.T
	vhost *vhost.Vhost
}

func newRig(t *testing.T) *rig {
	r := &rig{t: t, vhost: &vhost.Vhost{Options: vhost.DefaultOptions(), Counters: new(vhost.Counters)}}
	r.vhost.Compress.Enabled = true
	journal, err := purge.OpenJournal(t.TempDir(), time.Hour, zerolog.Nop())
	r.check(err)
	t.Cleanup(func() { journal.Close() })
	s, err := store.Open(store.DefaultOptions(), store.Env{Identity: journal.Identity()})
	r.check(err)
	t.Cleanup(func() { s.Close() })
	purges, err := purge.Start(purge.Env{Journal: journal, Store: s, Sites: new(vhost.Routes)})
	r.check(err)
	t.Cleanup(func() { purges.Close() })
	r.Compressor = New(cache.New(s, purges, time.Now))
	return r
}

func (r *rig) check(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

// text is a plain body. It may tell that it is being read, and then wait for leave to go on.
type text struct {
	message.Source
	body         string
	begun, leave chan struct{}
}

func newText(seed byte) *text {
	noise := make([]byte, 50_000)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(noise)
	return &text{body: hex.EncodeToString(noise)}
}

func (s *text) Gather(int64, time.Duration) (int64, bool) { return int64(len(s.body)), true }
func (s *text) Open(object.Span) error                    { return nil }
func (s *text) Refetch() message.Forward                  { return message.Forward{} }
func (s *text) Close()                                    {}

func (s *text) Send(w message.BodyWriter, _ object.Span) error {
	if s.begun != nil {
		close(s.begun)
		<-s.leave
	}
	return w.Write([]byte(s.body))
}

// apply gives the response to a hit on one version of a target.
func (r *rig) apply(target string, version uint64, source *text) *message.Response {
	request := &message.Request{Method: "GET", Target: target, Header: header.List{{Name: "Accept-Encoding", Value: "gzip"}}}
	q := &message.Query{Request: request, Vhost: r.vhost, Caller: message.Nobody{}}
	q.BuildKey(nil)
	response := &message.Response{Size: int64(len(source.body)), Source: source}
	response.Status, response.Lines, response.Object = 200, "Content-Type: text/html\r\n", &store.Object{Key: q.Key, Version: version}
	if err := r.Apply(q, response, new(Scratch)); err != nil {
		r.t.Error(err)
	}
	return response
}

// stall begins to make a copy, and holds that up until finish is called.
func (r *rig) stall(target string, version uint64, source text) (finish func()) {
	source.begun, source.leave = make(chan struct{}), make(chan struct{})
	done := make(chan struct{})
	go func() {
		defer close(done)
		r.apply(target, version, &source).Close()
	}()
	<-source.begun
	return func() { close(source.leave); <-done }
}

// collector takes a body. After its budget of bytes from the store, the chunks are gone.
type collector struct {
	body   bytes.Buffer
	budget int64
}

func (c *collector) Flush() error { return nil }

func (c *collector) Write(p []byte) error {
	c.body.Write(p)
	return nil
}

func (c *collector) SendChunk(chunk store.Chunk, offset, length int64) (int64, error) {
	p := make([]byte, min(length, c.budget))
	n, err := chunk.ReadAt(p, offset)
	c.body.Write(p[:n])
	c.budget -= int64(n)
	if err != nil || int64(n) < length {
		return int64(n), message.ErrChunk
	}
	return length, nil
}

func (r *rig) expectCoded(response *message.Response, budget int64, want *text) {
	r.t.Helper()
	defer response.Close()
	out := collector{budget: budget}
	r.check(response.Source.Send(&out, object.Span{End: response.Size}))
	plain, err := gzip.NewReader(&out.body)
	r.check(err)
	body, err := io.ReadAll(plain)
	if err != nil || string(body) != want.body {
		r.t.Errorf("got %.20q, want %.20q; %v", body, want.body, err)
	}
}

func TestBusyCompressorsLeaveABodyPlain(t *testing.T) {
	r, page := newRig(t), newText(1)
	expectPlain := func(target string) {
		t.Helper()
		if got := r.apply(target, 1, page); got.Source != page || got.Field("Content-Encoding") != "" || got.Field("Vary") != "Accept-Encoding" {
			t.Errorf("%s: got %q", target, got.Lines)
		}
	}
	r.apply("/stored", 1, page).Close()
	finishes := []func(){r.stall("/same", 1, *page)}
	expectPlain("/same")
	for len(finishes) < cap(r.slots) {
		finishes = append(finishes, r.stall("/"+hex.EncodeToString([]byte{byte(len(finishes))}), 1, *page))
	}
	expectPlain("/other")
	r.expectCoded(r.apply("/stored", 1, page), object.Endless, page)
	for _, finish := range finishes {
		finish()
	}
	r.expectCoded(r.apply("/other", 1, page), object.Endless, page)
	if skipped := r.vhost.Counters.Read().CompressionsSkipped; skipped != 2 {
		t.Errorf("%d were counted as skipped", skipped)
	}
}

func TestACopyThatEndsAfterItsSourceIsReplacedIsNotUsed(t *testing.T) {
	r, old, current := newRig(t), newText(1), newText(2)
	finish := r.stall("/a", 1, *old)
	r.apply("/a", 2, current).Close()
	finish()
	r.expectCoded(r.apply("/a", 2, current), object.Endless, current)
}

func TestACopyEvictedUnderAClientIsMadeAgain(t *testing.T) {
	r, page := newRig(t), newText(1)
	r.expectCoded(r.apply("/a", 1, page), 1000, page)

	response := r.apply("/a", 1, page)
	page.body = newText(2).body
	if err := response.Source.Send(&collector{budget: 1000}, object.Span{End: response.Size}); !errors.Is(err, errLost) {
		t.Errorf("other bytes were joined to the first: %v", err)
	}
	response.Close()
	if held := r.held.Load(); held != 0 {
		t.Errorf("%d bytes are still counted", held)
	}
}
