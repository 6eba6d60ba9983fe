package front_test

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/http2"

	"tiercache/node/e2e/rig"
	"tiercache/node/front"
)

func dialHTTP2(t *testing.T, s *site) *rig.Frames { return dialWithWindow(t, s, rig.WideOpen) }

func dialWithWindow(t *testing.T, s *site, window uint32) *rig.Frames {
	return rig.DialFrames(t, s.secure, s.certificate.Trust("a.test", "h2"), window)
}

var request = rig.Fields

func awaitEnd(t *testing.T, c *rig.Frames) {
	t.Helper()
	if _, err := io.Copy(io.Discard, c.Input); isTimeout(err) {
		t.Fatal("the connection stays open")
	}
}

func expectStream(t *testing.T, r rig.Reply, body string) {
	t.Helper()
	if r.Status != http.StatusOK || r.Err != nil || r.Body != body {
		t.Fatalf("got %d %.100q (%v), want %.100q", r.Status, r.Body, r.Err, body)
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
		request("POST", "/", "content-length", "1"), request("POST", "/", "content-length", "2"), request("GET", "/", "X", "a"), request("GET", "/", "x", "\x00"),
		request("GET", "/", "connection", "x"), request("GET", "/", ":path", "/"), request("GET", "http://b.test/"), request("GET", "/", "expect", "more"),
		request("GET", "/", "x", strings.Repeat("a", 33<<10)), request("GET", "/", "", "a"), request("GET", "/", "é", "a"),
	} {
		if r := dialHTTP2(t, s).Ask(fields, "abc"); r.Status/100 != 4 && (r.Err == nil || isTimeout(r.Err)) {
			t.Errorf("%.60q: got %d %q, %v", fields, r.Status, r.Body, r.Err)
		}
	}
	if served := s.take(); len(served) > 0 {
		t.Errorf("served %.80q", served)
	}
	if r := dialHTTP2(t, s).Ask(request("POST", "/"), "a", "bc"); r.Body != "POST shop.test/ abc" {
		t.Errorf("a good request got %q, %v", r.Body, r.Err)
	}
}

func TestHTTP2ResetsABrokenResponse(t *testing.T) {
	t.Parallel()
	c := dialHTTP2(t, start(t, front.Env{}, time.Hour))
	for _, target := range []string{"/short", "/broken"} {
		if r := c.Ask(request("GET", target)); r.Err == nil {
			t.Errorf("%s ended cleanly with %q", target, r.Body)
		}
	}
	if r := c.Ask(request("HEAD", "/")); r.Status != http.StatusOK || r.Err != nil {
		t.Errorf("HEAD got %d, %v", r.Status, r.Err)
	}
}

func TestHTTP2KeepsToTheKeepAlive(t *testing.T) {
	t.Parallel()
	for _, keepAlive := range []time.Duration{0, 100 * time.Millisecond} {
		c := dialHTTP2(t, start(t, front.Env{HeadTimeout: time.Hour}, keepAlive))
		if r := c.Ask(request("GET", "/")); r.Status != http.StatusOK {
			t.Fatalf("got %d, %v", r.Status, r.Err)
		}
		awaitEnd(t, c)
	}
}

func TestHTTP2WithoutARequestIsClosed(t *testing.T) {
	t.Parallel()
	awaitEnd(t, dialHTTP2(t, start(t, front.Env{HeadTimeout: time.Second}, time.Hour)))
}

func TestShutdownLetsASlowHTTP2ClientFinish(t *testing.T) {
	t.Parallel()
	s := start(t, front.Env{}, time.Hour)
	c := dialHTTP2(t, s)
	go func() {
		<-s.entered
		s.stop(context.Background())
	}()
	// Its last 512 KiB, which the server has long since written, take over a second.
	received := 0
	c.OnFrame = func(frame http2.Frame) {
		if frame.Header().Type != http2.FrameData {
			return
		}
		received += int(frame.Header().Length)
		if received > large-512<<10 {
			time.Sleep(100 * time.Millisecond)
			_ = c.WriteWindowUpdate(0, 1)
		} else if received <= 16<<10 {
			s.entered <- struct{}{}
		}
	}
	if r := c.Ask(request("GET", "/large")); len(r.Body) != large {
		t.Errorf("got %d bytes, %v", len(r.Body), r.Err)
	}
	c.Close()
}

func TestH2spec(t *testing.T) {
	program := rig.Need(t, "h2spec")
	s := start(t, front.Env{}, time.Hour)
	host, port, _ := net.SplitHostPort(s.secure)
	out, err := exec.CommandContext(t.Context(), program, "--tls", "--insecure", "--strict", "--timeout", "10", "--host", host, "--port", port).CombinedOutput()
	if _, failures, _ := strings.Cut(string(out), "Failures:"); err != nil || !strings.Contains(string(out), " 0 skipped, 0 failed") {
		t.Errorf("%v: %s%s", err, failures, out[max(len(out)-200, 0):])
	}
}

func TestHTTP2AFieldThatIsBadStaysSoWhenItComesFromTheTable(t *testing.T) {
	t.Parallel()
	c := dialHTTP2(t, start(t, front.Env{}, time.Hour))
	for range 2 {
		if r := c.Ask(request("GET", "/", "x", "a\r\nY: b")); !errors.As(r.Err, new(http2.StreamError)) {
			t.Fatalf("got %d, %v", r.Status, r.Err)
		}
	}
	expectStream(t, c.Ask(request("GET", "/50%-off")), "GET shop.test/50%-off ")
}

func TestHTTP2NamesABlockThatCannotBeDecoded(t *testing.T) {
	t.Parallel()
	var log panics
	s := start(t, front.Env{Log: log.logger()}, time.Hour)
	for _, block := range []string{"\x80", "\xfe", "\xff", "\x7e\x01a", "\x0f\x7f\x01a"} {
		c := dialHTTP2(t, s)
		_ = c.WriteHeaders(http2.HeadersFrameParam{StreamID: 1, BlockFragment: []byte(block), EndHeaders: true, EndStream: true})
		if r := c.Await(1); !errors.Is(r.Err, http2.ConnectionError(http2.ErrCodeCompression)) || log.count.Load() > 0 {
			t.Errorf("%q: got %v, and %d panics", block, r.Err, log.count.Load())
		}
	}
}

func TestHTTP2DoesNotReadFieldsPastTheLimitNorTrustThemLater(t *testing.T) {
	t.Parallel()
	c := dialHTTP2(t, start(t, front.Env{}, time.Hour))
	bad := []string{"x", "a\r\nY: b"}
	repeated := slices.Repeat([]string{"long", strings.Repeat("a", 2000)}, 20)
	if r := c.Ask(request("GET", "/", append(repeated, bad...)...)); r.Status != http.StatusRequestHeaderFieldsTooLarge {
		t.Fatalf("got %d, %v", r.Status, r.Err)
	}
	if r := c.Ask(request("GET", "/", bad...)); !errors.As(r.Err, new(http2.StreamError)) {
		t.Fatalf("from the table: got %d, %v", r.Status, r.Err)
	}
	expectStream(t, c.Ask(request("GET", "/")), "GET shop.test/ ")
}

func TestHTTP2AStreamThatWaitsHoldsUpNoOther(t *testing.T) {
	t.Parallel()
	s := start(t, front.Env{}, time.Hour)
	c := dialWithWindow(t, s, 1000)
	waiting, _ := c.Begin(request("GET", "/wait"), false) // which does not say that it will
	shut, _ := c.Begin(request("GET", "/large"), false)
	uploading, _ := c.Begin(request("PUT", "/"), true)
	expectStream(t, c.Ask(request("GET", "/a")), "GET shop.test/a ")

	close(s.release)
	expectStream(t, c.Await(waiting), "GET shop.test/wait ")
	_ = c.WriteData(uploading, true, []byte("late"))
	expectStream(t, c.Await(uploading), "PUT shop.test/ late")
	_ = c.WriteWindowUpdate(shut, large)
	expectStream(t, c.Await(shut), string(make([]byte, large)))
}

func TestHTTP2StreamsTakeTurnsAtTheConnectionsWindow(t *testing.T) {
	t.Parallel()
	s := start(t, front.Env{}, time.Hour)
	w := rig.Dial(t, s.secure, s.certificate.Trust("a.test", "h2")).Send(http2.ClientPreface)
	frames, encoder := http2.NewFramer(w.Conn, w.Input), dialHTTP2(t, s)
	_ = frames.WriteSettings(http2.Setting{ID: http2.SettingInitialWindowSize, Val: rig.WideOpen})
	for id := uint32(1); id <= 5; id += 2 {
		_ = frames.WriteHeaders(http2.HeadersFrameParam{StreamID: id, BlockFragment: encoder.Encode(request("GET", "/large")), EndHeaders: true, EndStream: true})
	}
	for got := map[uint32]int{}; got[1] < large/16; {
		frame, err := frames.ReadFrame()
		if err != nil {
			t.Fatal(err)
		}
		if h := frame.Header(); h.Type == http2.FrameData {
			got[h.StreamID] += int(h.Length)
			_ = frames.WriteWindowUpdate(0, h.Length)
		}
		if got[3] == large || got[5] == large || got[1] >= large/16 && min(got[3], got[5]) == 0 {
			t.Fatalf("the streams have had %v", got)
		}
	}
}

func TestHTTP2InvitesTheBodyAndTakesTrailers(t *testing.T) {
	t.Parallel()
	c := dialHTTP2(t, start(t, front.Env{}, time.Hour))
	id, _ := c.Begin(request("PUT", "/", "expect", "100-Continue"), true)
	if r := c.Await(id); r.Status != http.StatusContinue {
		t.Fatalf("got %d, %v", r.Status, r.Err)
	}
	_ = c.WriteDataPadded(id, false, []byte("abc"), make([]byte, 9))
	_ = c.WriteHeaders(http2.HeadersFrameParam{StreamID: id, BlockFragment: c.Encode([]string{"sum", "1"}), EndHeaders: true, EndStream: true})
	expectStream(t, c.Await(id), "PUT shop.test/ abc")
}

func TestHTTP2IgnoresTheRestOfAnUploadThatItHasAnswered(t *testing.T) {
	t.Parallel()
	c := dialHTTP2(t, start(t, front.Env{}, time.Hour))
	for range 40 { // in all, over twice the connection's window
		id, _ := c.Begin(request("PUT", "/unread"), true)
		expectStream(t, c.Await(id), "PUT shop.test/unread ")
		for range 15 {
			_ = c.WriteData(id, false, make([]byte, 16<<10))
		}
		_ = c.WriteHeaders(http2.HeadersFrameParam{StreamID: id, BlockFragment: c.Encode([]string{"sum", "1"}), EndHeaders: true, EndStream: true})
	}
	expectStream(t, c.Ask(request("PUT", "/"), "a"), "PUT shop.test/ a")
}

func TestHTTP2EndsAStalledUploadAlone(t *testing.T) {
	t.Parallel()
	c := dialHTTP2(t, start(t, front.Env{StallTimeout: time.Second}, time.Hour))
	id, _ := c.Begin(request("PUT", "/"), true)
	if r := c.Await(id); r.Status != http.StatusBadRequest {
		t.Fatalf("got %d, %v", r.Status, r.Err)
	}
	expectStream(t, c.Ask(request("GET", "/")), "GET shop.test/ ")
}

func TestHTTP2DrainingServesRequestsThatCrossTheGoAway(t *testing.T) {
	t.Parallel()
	s := start(t, front.Env{}, time.Hour)
	c := dialHTTP2(t, s)
	waiting, _ := c.Begin(request("GET", "/wait"), false)
	<-s.entered
	go s.stop(context.Background())
	var crossing uint32
	var lastIDs []uint32
	c.OnFrame = func(frame http2.Frame) {
		switch f := frame.(type) {
		case *http2.PingFrame:
			crossing, _ = c.Begin(request("GET", "/crossing"), false)
			_ = c.WritePing(true, f.Data)
		case *http2.GoAwayFrame:
			if lastIDs = append(lastIDs, f.LastStreamID); len(lastIDs) == 2 {
				close(s.release)
			}
		}
	}
	expectStream(t, c.Await(waiting), "GET shop.test/wait ")
	expectStream(t, c.Await(crossing), "GET shop.test/crossing ")
	if lastIDs[0] != 1<<31-1 || lastIDs[1] != crossing {
		t.Errorf("the GOAWAYs named %v", lastIDs)
	}
	awaitEnd(t, c)
	c.Close()
}

// FuzzHTTP2 holds the loop to ending, without a panic, and to passing on only what is safe in HTTP/1.
func FuzzHTTP2(f *testing.F) {
	const get = "\x82\x87\x84\x41\x01a"
	frame := func(kind http2.FrameType, flags http2.Flags, id byte, payload string) string {
		return string([]byte{0, 0, byte(len(payload)), byte(kind), byte(flags), 0, 0, 0, id}) + payload
	}
	f.Add(frame(http2.FrameHeaders, 5, 1, get) + frame(http2.FrameHeaders, 5, 3, "\x82\x87\x04\x02/a\xbe\x00\x01x\x81\x1f"))
	f.Add(frame(http2.FrameHeaders, 0x28, 1, "\x01\x00\x00\x00\x00\x01\x20\x83\x00") + frame(http2.FrameContinuation, 4, 1, get[1:]) +
		frame(http2.FrameData, 8, 1, "\x01a\x00") + frame(http2.FrameHeaders, 5, 1, "\x40\x01x\x01y"))
	f.Add(frame(http2.FrameSettings, 0, 0, "\x00\x04\x00\x00\x00\x01\x00\x01\x00\x00\x00\x00") + frame(http2.FrameHeaders, 5, 1, get) +
		frame(http2.FrameWindowUpdate, 0, 1, "\x00\x00\x00\x02") + frame(http2.FrameRSTStream, 0, 1, "\x00\x00\x00\x08") +
		frame(http2.FramePing, 0, 0, "farewell") + frame(http2.FrameGoAway, 0, 0, "\x00\x00\x00\x00\x00\x00\x00\x00") + frame(http2.FramePing, 1, 0, "farewell"))
	var log panics
	s := start(f, front.Env{Log: log.logger()}, time.Hour)
	s.onlyEchoes.Store(true)
	f.Fuzz(func(t *testing.T, input string) {
		c := dialHTTP2(t, s)
		_ = c.Conn.(*tls.Conn).NetConn().(*net.TCPConn).SetLinger(0) // or the ports run out
		c.Send(input).CloseWrite()
		r := c.Await(0)
		if isTimeout(r.Err) || !errors.Is(r.Err, io.EOF) && !errors.As(r.Err, new(http2.ConnectionError)) || log.count.Load()+s.unsafe.Load() > 0 {
			t.Fatalf("%v; %d panics, %d unsafe requests\n%v", r.Err, log.count.Load(), s.unsafe.Load(), log.last.Load())
		}
		s.take()
	})
}
