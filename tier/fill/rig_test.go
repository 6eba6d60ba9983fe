package fill

import (
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rs/zerolog"

	"tiercache/store"
	"tiercache/tier/cache"
	"tiercache/tier/fetch"
	"tiercache/tier/header"
	"tiercache/tier/message"
	"tiercache/tier/object"
	"tiercache/tier/purge"
	"tiercache/tier/ttl"
	"tiercache/tier/upstream"
	"tiercache/tier/vhost"
)

// rig is a Filler over a store, by default in RAM. The test plays its parent, one call at a time.
type rig struct {
	*Filler
	t     *testing.T
	store *store.Store
	files *failingFS
	purge *purge.Service
	vhost *vhost.Vhost
	calls chan call
}

// call is a fetch that waits for the test's response.
type call struct {
	plan     fetch.Plan
	response chan *fetch.Fetched
}

func inBubble(t *testing.T, scenario func(*testing.T, *rig)) {
	inBubbleWith(t, store.DefaultOptions(), scenario)
}

func inBubbleWith(t *testing.T, o store.Options, scenario func(*testing.T, *rig)) {
	synctest.Test(t, func(t *testing.T) {
		check := func(err error) {
			t.Helper()
			if err != nil {
				t.Fatal(err)
			}
		}
		journal, err := purge.OpenJournal(t.TempDir(), time.Hour, zerolog.Nop())
		check(err)
		defer journal.Close()
		files := new(failingFS)
		s, err := store.Open(o, store.Env{FS: files, Identity: journal.Identity()})
		check(err)
		defer s.Close()
		r := &rig{t: t, store: s, files: files, calls: make(chan call, 16), vhost: &vhost.Vhost{Options: vhost.DefaultOptions(), Counters: new(vhost.Counters)}}
		r.purge, err = purge.Start(purge.Env{Journal: journal, Store: s, Sites: new(vhost.Routes)})
		check(err)
		defer r.purge.Close()
		r.Filler = New(cache.New(s, r.purge, time.Now), r, zerolog.Nop(), time.Now)
		scenario(t, r)
	})
}

func (r *rig) Fetch(_ *message.Owned, p fetch.Plan) (*fetch.Fetched, error) {
	c := call{p, make(chan *fetch.Fetched)}
	r.calls <- c
	return <-c.response, nil
}

// pending waits until every client is blocked, and returns the fetches that they have begun.
func (r *rig) pending(want int) []call {
	r.t.Helper()
	synctest.Wait()
	if len(r.calls) != want {
		r.t.Fatalf("%d fetches, want %d", len(r.calls), want)
	}
	calls := make([]call, want)
	for i := range calls {
		calls[i] = <-r.calls
	}
	return calls
}

func (c call) respond(status int, reason ttl.Reason, length int, body io.Reader, lines ...string) {
	got := &fetch.Fetched{FromPeer: true, Sent: time.Now(), Received: time.Now(), Response: &upstream.Response{
		Status: status, Length: int64(length), Body: io.NopCloser(body), Header: header.FromBlock(strings.Join(lines, "\r\n")),
	}}
	got.Verdict.Reason, got.Verdict.Freshness.Expires = reason, time.Now().Add(time.Hour).UnixMilli()
	c.response <- got
}

func (c call) respondWith(reason ttl.Reason, body string) {
	c.respond(200, reason, len(body), strings.NewReader(body))
}

// get starts a client. Its channel gives the body, and after it any error.
func (r *rig) get() <-chan string { return r.getStalling(nil) }

// getStalling is get for a client that takes no byte until resume is closed.
func (r *rig) getStalling(resume <-chan struct{}) <-chan string {
	q := &message.Query{Request: &message.Request{Method: "GET", Target: "/a"}, Node: message.NewNode("child", true), Vhost: r.vhost, Caller: message.Nobody{}}
	q.BuildKey(nil)
	result := make(chan string, 1)
	go func() {
		var response message.Response
		for retry := new(Retry); retry != nil; {
			response, retry = r.Do(q.Own(), r.cache.Lookup(q, retry.Variant, r.now()), *retry)
		}
		defer response.Close()
		out := collector{resume: resume}
		if response.Source == nil {
			out.WriteString(response.Object.Body)
		} else if err := response.Source.Send(&out, object.Span{End: response.Size}); err != nil {
			out.WriteString("|" + err.Error())
		}
		result <- out.String()
	}()
	synctest.Wait()
	return result
}

func (r *rig) expect(client <-chan string, want string) {
	r.t.Helper()
	if got := <-client; got != want {
		r.t.Errorf("got %d bytes, %.40q, want %d, %.40q", len(got), got, len(want), want)
	}
}

type collector struct {
	strings.Builder
	message.BodyWriter
	resume <-chan struct{}
}

func (*collector) Flush() error { return nil }

func (c *collector) SendChunk(chunk store.Chunk, off, n int64) (int64, error) {
	p := make([]byte, n)
	if _, err := chunk.ReadAt(p, off); err != nil {
		return 0, message.ErrChunk
	}
	return n, c.Write(p)
}

func (c *collector) Write(p []byte) error {
	if c.resume != nil {
		<-c.resume
	}
	_, err := c.Builder.Write(p)
	return err
}
