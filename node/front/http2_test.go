package front_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"tiercache/node/e2e/rig"
	"tiercache/node/front"
)

// streams is an HTTP/2 client that sends whatever fields it is given.
type streams struct {
	*rig.Wire
	frames *http2.Framer
	last   uint32
	onData func(received int)
}

func dialHTTP2(t *testing.T, s *site) *streams {
	w := rig.Dial(t, s.secure, s.certificate.Trust("a.test", "h2")).Send(http2.ClientPreface)
	c := &streams{Wire: w, frames: http2.NewFramer(w.Conn, w.Input), onData: func(int) {}}
	c.frames.ReadMetaHeaders = hpack.NewDecoder(4096, nil)
	_ = c.frames.WriteSettings(http2.Setting{ID: http2.SettingInitialWindowSize, Val: 1 << 30})
	_ = c.frames.WriteWindowUpdate(0, 1<<30)
	return c
}

// request lists names and values in turn.
func request(method, target string, more ...string) []string {
	return append([]string{":method", method, ":scheme", "https", ":authority", "a.test", ":path", target}, more...)
}

func (c *streams) ask(fields []string, body ...string) rig.Reply {
	var block bytes.Buffer
	for field := range slices.Chunk(fields, 2) {
		_ = hpack.NewEncoder(&block).WriteField(hpack.HeaderField{Name: field[0], Value: field[1], Sensitive: true})
	}
	c.last += 1 + c.last%2
	_ = c.frames.WriteHeaders(http2.HeadersFrameParam{StreamID: c.last, BlockFragment: block.Bytes(), EndHeaders: true, EndStream: len(body) == 0})
	for i, piece := range body {
		_ = c.frames.WriteData(c.last, i == len(body)-1, []byte(piece))
	}
	var r rig.Reply
	var received strings.Builder
	for done := false; !done; {
		frame, err := c.frames.ReadFrame()
		if err != nil {
			return rig.Reply{Err: err}
		}
		switch frame := frame.(type) {
		case *http2.MetaHeadersFrame:
			r.Status, _ = strconv.Atoi(frame.PseudoValue("status"))
			done = frame.StreamEnded()
		case *http2.DataFrame:
			received.Write(frame.Data())
			c.onData(received.Len())
			done = frame.StreamEnded()
		case *http2.RSTStreamFrame:
			if done = frame.StreamID == c.last; done {
				r.Err = errors.New("reset")
			}
		}
	}
	r.Body = received.String()
	return r
}

func (c *streams) awaitEnd(t *testing.T) {
	t.Helper()
	if _, err := io.Copy(io.Discard, c.Input); isTimeout(err) {
		t.Fatal("the connection stays open")
	}
}

func TestHTTP2RefusesWhatHTTP1WouldMisread(t *testing.T) {
	t.Parallel()
	s := start(t, front.Env{}, time.Hour)
	for _, fields := range [][]string{
		request("GET /admin HTTP/1.1", "/"), request("GET", "/a b"), request("GET", "/a\r\nX: y"), request("GET", "a"),
		request("GET", "/"+strings.Repeat("a", 8<<10)), request("GET", "/", "x", "a\r\nY: b"), request("GET", "/", "x y", "a"),
		request("POST", "/", "transfer-encoding", "chunked"), request("POST", "/", "content-length", "three"),
		request("POST", "/", "content-length", "3", "content-length", "0"), request("POST", "/", "content-length", "9"),
		request("POST", "/", "content-length", "1"),
	} {
		if r := dialHTTP2(t, s).ask(fields, "abc"); r.Status/100 != 4 && (r.Err == nil || isTimeout(r.Err)) {
			t.Errorf("%.60q: got %d %q, %v", fields, r.Status, r.Body, r.Err)
		}
	}
	if served := s.take(); len(served) > 0 {
		t.Errorf("served %.80q", served)
	}
	if r := dialHTTP2(t, s).ask(request("POST", "/"), "a", "bc"); r.Body != "POST a.test/ abc" {
		t.Errorf("a good request got %q, %v", r.Body, r.Err)
	}
}

func TestHTTP2ResetsABrokenResponse(t *testing.T) {
	t.Parallel()
	c := dialHTTP2(t, start(t, front.Env{}, time.Hour))
	for _, target := range []string{"/short", "/broken"} {
		if r := c.ask(request("GET", target)); r.Err == nil {
			t.Errorf("%s ended cleanly with %q", target, r.Body)
		}
	}
	if r := c.ask(request("HEAD", "/")); r.Status != http.StatusOK || r.Err != nil {
		t.Errorf("HEAD got %d, %v", r.Status, r.Err)
	}
}

func TestHTTP2KeepsToTheKeepAlive(t *testing.T) {
	t.Parallel()
	for _, keepAlive := range []time.Duration{0, 100 * time.Millisecond} {
		c := dialHTTP2(t, start(t, front.Env{HeadTimeout: time.Hour}, keepAlive))
		if r := c.ask(request("GET", "/")); r.Status != http.StatusOK {
			t.Fatalf("got %d, %v", r.Status, r.Err)
		}
		c.awaitEnd(t)
	}
}

func TestHTTP2WithoutARequestIsClosed(t *testing.T) {
	t.Parallel()
	dialHTTP2(t, start(t, front.Env{HeadTimeout: time.Second}, time.Hour)).awaitEnd(t)
}

func TestShutdownLetsASlowHTTP2ClientFinish(t *testing.T) {
	t.Parallel()
	s := start(t, front.Env{}, time.Hour)
	c := dialHTTP2(t, s)
	go func() {
		<-s.entered
		s.stop(context.Background())
	}()
	// Its last 512 KiB, which the server has long since written, take longer than net/http waits.
	c.onData = func(received int) {
		if received > large-512<<10 {
			time.Sleep(100 * time.Millisecond)
			_ = c.frames.WriteWindowUpdate(0, 1)
		} else if received <= 16<<10 {
			s.entered <- struct{}{}
		}
	}
	if r := c.ask(request("GET", "/large")); len(r.Body) != large {
		t.Errorf("got %d bytes, %v", len(r.Body), r.Err)
	}
	c.Close()
}
