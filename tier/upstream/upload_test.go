package upstream

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http/httputil"
	"strings"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"time"
)

func put(body io.Reader, length int64) *Request {
	return &Request{Method: "PUT", Target: "/", Host: "a.test", Body: body, BodyLength: length}
}

// echo answers with each piece of the request's body as it arrives.
func echo(p *peer) {
	for req := p.request(); req != nil; req = p.request() {
		p.say(ok200 + chunked)
		_, _ = io.Copy(httputil.NewChunkedWriter(p), req.Body)
		p.say("0\r\n\r\n")
	}
}

func TestUploadsAreFullDuplex(t *testing.T) {
	eachTransport(t, func(t *testing.T, transport setting) {
		r := newRig(t, echo, transport)
		source, feed := io.Pipe()
		resp := r.begin(put(source, -1))
		for _, piece := range []string{"one", "two"} {
			_, _ = io.WriteString(feed, piece)
			expectRead(t, resp.Body, piece)
		}
		feed.Close()
		_, err := io.ReadAll(resp.Body)
		equal(t, "error", err, nil)

		large := strings.Repeat("0123456789", 1<<19)
		r.expectBody(put(strings.NewReader(large+"more"), int64(len(large))), large)
		r.expectBody(put(iotest.DataErrReader(strings.NewReader("abc")), -1), "abc")
		r.expectBody(&Request{Method: "POST", Target: "/", Content: []byte(large)}, large)
		equal(t, "connections", r.accepted.Load(), 1)
	})
}

func TestBrokenUploadNeverCompletes(t *testing.T) {
	for name, req := range map[string]*Request{
		"short":   put(strings.NewReader("abc"), 4),
		"chunked": put(io.MultiReader(strings.NewReader("abc"), iotest.ErrReader(errors.New("client left"))), -1),
	} {
		t.Run(name, func(t *testing.T) {
			whole := make(chan bool, 1)
			r := newRig(t, func(p *peer) {
				err := io.ErrUnexpectedEOF
				if req := p.request(); req != nil {
					_, err = io.ReadAll(req.Body)
				}
				whole <- err == nil
			})
			_, _, err := r.fetch(req)
			expectCause(t, err, BadRequest)
			equal(t, "the server saw a whole body", <-whole, false)
		})
	}
}

func TestReceiveTimeoutWaitsForTheUpload(t *testing.T) {
	t.Parallel()
	r := newRig(t, func(p *peer) { p.respondToAll(plainOK) }, func(o *PoolOptions) { o.ReceiveTimeout = 3 * brief })
	source, feed := io.Pipe()
	go func() {
		defer feed.Close()
		for range 2 {
			time.Sleep(4 * brief)
			fmt.Fprint(feed, "x")
		}
	}()
	r.expectBody(put(source, -1), "ok")
}

// endless counts its reads.
type endless struct{ reads atomic.Int64 }

func (e *endless) Read(p []byte) (int, error) {
	e.reads.Add(1)
	return len(p), nil
}

func TestServerThatStopsReadingOrAnswering(t *testing.T) {
	for _, req := range []*Request{put(&endless{}, -1), put(bytes.NewReader([]byte("x")), 1)} {
		_, _, err := newRig(t, func(*peer) { <-t.Context().Done() }, briefTimeout).fetch(req)
		expectCause(t, err, ReceiveTimeout)
	}
}

func refuseEarly(t *testing.T) *rig {
	return newRig(t, func(p *peer) {
		once("HTTP/1.1 413 x\r\nContent-Length: 2\r\n\r\nno")(p)
		p.awaitClose()
	})
}

func TestNoReadOfTheUploadFollowsClose(t *testing.T) {
	r := refuseEarly(t)
	for range 20 {
		body := &endless{}
		resp, _, err := r.fetch(put(body, -1))
		equal(t, "error", err, nil)
		reads := body.reads.Load()
		<-resp.Body.(*exchange).upload.done
		equal(t, "reads", body.reads.Load(), reads)
		equal(t, "idle", r.Idle(), 0)
	}
}

// blocked is a body whose one read waits until it is released.
type blocked struct {
	entered, released chan struct{}
	returned          bool
}

func (b *blocked) Read([]byte) (int, error) {
	close(b.entered) // a second read would panic
	<-b.released
	b.returned = true
	return 1, nil
}

type interruptible struct{ *blocked }

func (i interruptible) Interrupt() { close(i.released) }

func TestCloseWithABlockedUpload(t *testing.T) {
	r := refuseEarly(t)
	body := &blocked{entered: make(chan struct{}), released: make(chan struct{})}
	resp := r.begin(put(body, -1))
	<-body.entered
	resp.Body.Close()
	close(body.released)
	<-resp.Body.(*exchange).upload.done

	body = &blocked{entered: make(chan struct{}), released: make(chan struct{})}
	resp = r.begin(put(interruptible{body}, -1))
	<-body.entered
	resp.Body.Close()
	equal(t, "the interrupted read returned before Close", body.returned, true)
}
