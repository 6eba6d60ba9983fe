package front_test

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/quic-go/qpack"
	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/quicvarint"

	"tiercache/node/e2e/rig"
	"tiercache/node/front"
	"tiercache/tier/message"
)

// quicSite is a site with an HTTP/3 port.
type quicSite struct {
	*site
	t       testing.TB
	address string
}

func startHTTP3(t testing.TB, env front.Env, keepAlive time.Duration) *quicSite {
	socket, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.ParseIP(rig.NewIP())})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { socket.Close() })
	s := &quicSite{start(t, env, keepAlive), t, socket.LocalAddr().String()}
	if err := s.ServeHTTP3(socket, &tls.Config{Certificates: []tls.Certificate{s.certificate.Pair}}); err != nil {
		t.Fatal(err)
	}
	return s
}

// quicClient sends frames that no HTTP client would.
type quicClient struct {
	*quic.Conn
	t testing.TB
}

func (s *quicSite) tryDial(t testing.TB) (quicClient, error) {
	c, err := quic.DialAddr(t.Context(), s.address, s.certificate.Trust("a.test", "h3"),
		&quic.Config{HandshakeIdleTimeout: rig.Timeout, MaxIdleTimeout: time.Hour, InitialStreamReceiveWindow: 64 << 10})
	if err == nil {
		t.Cleanup(func() { _ = c.CloseWithError(0x100, "") })
	}
	return quicClient{c, t}, err
}

func (s *quicSite) dial() quicClient {
	s.t.Helper()
	c, err := s.tryDial(s.t)
	if err != nil {
		s.t.Fatal(err)
	}
	return c
}

func frame3(kind uint64, payload string) string {
	return string(quicvarint.Append(quicvarint.Append(nil, kind), uint64(len(payload)))) + payload
}

func data3(payload string) string { return frame3(0, payload) }

func head3(fields []string) string {
	var block bytes.Buffer
	encoder := qpack.NewEncoder(&block)
	for f := range slices.Chunk(fields, 2) {
		_ = encoder.WriteField(qpack.HeaderField{Name: f[0], Value: f[1]})
	}
	return frame3(1, block.String())
}

// begin leaves the client's side of the stream open.
func (c quicClient) begin(frames string) *quic.Stream {
	c.t.Helper()
	ctx, cancel := context.WithTimeout(c.t.Context(), rig.Timeout)
	defer cancel()
	s, err := c.OpenStreamSync(ctx)
	if err != nil {
		c.t.Fatal(err)
	}
	_ = s.SetDeadline(time.Now().Add(rig.Timeout))
	_, _ = io.WriteString(s, frames) // a failure shows in the read
	return s
}

func (c quicClient) send(frames string) *quic.Stream {
	s := c.begin(frames)
	s.Close()
	return s
}

func (c quicClient) get(target string) *quic.Stream { return c.send(head3(request("GET", target))) }

func readFrame3(s io.Reader) (kind uint64, payload []byte, err error) {
	input := quicvarint.NewReader(s)
	kind, err = quicvarint.Read(input)
	if err != nil {
		return 0, nil, err
	}
	length, err := quicvarint.Read(input)
	if err == nil {
		payload = make([]byte, length)
		_, err = io.ReadFull(input, payload)
	}
	return kind, payload, err
}

// reply3 reads until the stream has ended or has an interim response.
func reply3(s *quic.Stream) (r rig.Reply) {
	var body strings.Builder
	for r.Status/100 != 1 {
		kind, payload, err := readFrame3(s)
		if err != nil {
			if !errors.Is(err, io.EOF) {
				r.Err = err
			}
			break
		}
		if kind == 0 {
			body.Write(payload)
			continue
		}
		status, _ := qpack.NewDecoder().Decode(payload)()
		r.Status, _ = strconv.Atoi(status.Value)
	}
	r.Body = body.String()
	return r
}

func (c quicClient) expectClosed(code quic.ApplicationErrorCode) {
	c.t.Helper()
	rig.Eventually(c.t, "the connection closes", func() bool { return c.Context().Err() != nil })
	if cause := context.Cause(c.Context()); !errors.Is(cause, &quic.ApplicationError{Remote: true, ErrorCode: code}) {
		c.t.Errorf("it closed with %v, want %#x", cause, code)
	}
}

func TestHTTP3RefusesWhatHTTP1WouldMisread(t *testing.T) {
	t.Parallel()
	s := startHTTP3(t, front.Env{}, time.Hour)
	c := s.dial()
	for _, fields := range [][]string{
		request("GET /admin HTTP/1.1", "/"), request("GET", "/a b"), request("GET", "/a\r\nX: y"), request("GET", "a"),
		request("GET", "/"+strings.Repeat("a", 8<<10)), request("GET", "/", "x", "a\r\nY: b"), request("GET", "/", "X", "a"),
		request("POST", "/", "transfer-encoding", "chunked"), request("POST", "/", "content-length", "three"),
		request("POST", "/", "content-length", "9"), request("POST", "/", "content-length", "1"), request("POST", "/", "content-length", "2"),
		request("GET", "/", ":path", "/"), request("GET", "/", "expect", "more"), request("GET", "/", "", "a"), {":method", "GET"},
		request("GET", "/", "x", strings.Repeat("a", 33<<10)), request("GET", "/", "x", strings.Repeat("a", 200<<10)),
	} {
		r := reply3(c.send(head3(fields) + data3("ab") + data3("c")))
		if _, reset := errors.AsType[*quic.StreamError](r.Err); r.Status/100 != 4 && !reset {
			t.Errorf("%.60q: got %d %q, %v", fields, r.Status, r.Body, r.Err)
		}
	}
	if served := s.take(); len(served) > 0 {
		t.Errorf("served %.80q", served)
	}
	reserved := frame3(0x21, "skipped")
	expectStream(t, reply3(c.send(reserved+head3(request("POST", "/50%-off"))+reserved+data3("a")+data3("")+data3("bc")+head3([]string{"sum", "1"}))), "POST shop.test/50%-off abc")
}

func TestHTTP3EndsAConnectionWhoseFramesAreWrong(t *testing.T) {
	t.Parallel()
	s, put := startHTTP3(t, front.Env{}, time.Hour), head3(request("PUT", "/"))
	for frames, code := range map[string]quic.ApplicationErrorCode{
		data3("a"): 0x105, put + frame3(4, ""): 0x105, put + head3([]string{"a", "b"}) + data3("a"): 0x105,
		put + data3("abc")[:3]: 0x106, put[:5]: 0x106, frame3(1, "\x00\x00\x80"): 0x200,
	} {
		c := s.dial()
		c.send(frames)
		c.expectClosed(code)
	}
	settings := "\x00" + frame3(4, "")
	for content, code := range map[string]quic.ApplicationErrorCode{"\x00" + frame3(7, "\x00"): 0x10a, settings + data3(""): 0x105, settings: 0x104, "\x01": 0x103} {
		c := s.dial()
		uni, err := c.OpenUniStream()
		if err != nil {
			t.Fatal(err)
		}
		_, _ = io.WriteString(uni, content)
		uni.Close()
		c.expectClosed(code)
	}
	if served := s.take(); len(served) > 0 {
		t.Errorf("served %.80q", served)
	}
}

func TestHTTP3ResetsABrokenResponseAlone(t *testing.T) {
	t.Parallel()
	var log panics
	c := startHTTP3(t, front.Env{Log: log.logger()}, time.Hour).dial()
	for _, target := range []string{"/short", "/broken", "/panic"} {
		if r := reply3(c.get(target)); !errors.As(r.Err, new(*quic.StreamError)) {
			t.Errorf("%s ended with %q, %v", target, r.Body, r.Err)
		}
	}
	expectStream(t, reply3(c.get("/unsized")), "half")
	expectStream(t, reply3(c.send(head3(request("HEAD", "/")))), "")
	if log.onPurpose.Load() != 1 {
		t.Error("the panic was not logged")
	}
}

func TestHTTP3InvitesTheBody(t *testing.T) {
	t.Parallel()
	s := startHTTP3(t, front.Env{}, time.Hour).dial().begin(head3(request("PUT", "/", "expect", "100-continue")))
	if r := reply3(s); r.Status != http.StatusContinue {
		t.Fatalf("got %d, %v", r.Status, r.Err)
	}
	_, _ = io.WriteString(s, data3("abc"))
	s.Close()
	expectStream(t, reply3(s), "PUT shop.test/ abc")
}

func TestHTTP3TakesTheRestOfAnUploadThatItHasAnswered(t *testing.T) {
	t.Parallel()
	s := startHTTP3(t, front.Env{}, time.Hour).dial().begin(head3(request("PUT", "/unread")) + data3("a"))
	expectStream(t, reply3(s), "PUT shop.test/unread ")
	if _, err := io.WriteString(s, data3(strings.Repeat("a", 1<<20))); err != nil {
		t.Error(err)
	}
}

func TestHTTP3EndsStalledStreamsAlone(t *testing.T) {
	t.Parallel()
	s := startHTTP3(t, front.Env{StallTimeout: 2 * time.Second}, time.Hour)
	c := s.dial()
	upload, download := c.begin(head3(request("PUT", "/"))+data3("a")), c.get("/endless")
	expectStream(t, reply3(c.get("/a")), "GET shop.test/a ")
	if err := <-s.broken; !isTimeout(err) {
		t.Errorf("the download ended with %v", err)
	}
	if r := reply3(download); !errors.As(r.Err, new(*quic.StreamError)) {
		t.Errorf("its client got %v", r.Err)
	}
	if r := reply3(upload); r.Status != http.StatusBadRequest {
		t.Errorf("the upload got %d, %v", r.Status, r.Err)
	}
	expectStream(t, reply3(c.get("/b")), "GET shop.test/b ")
}

func TestHTTP3CountsACancelledStreamUntilItsWorkEnds(t *testing.T) {
	t.Parallel()
	s := startHTTP3(t, front.Env{}, time.Hour)
	c := s.dial()
	for range 128 {
		stream := c.get("/watch")
		<-s.entered
		stream.CancelRead(0x10c)
		if err := <-s.broken; !errors.Is(err, message.ErrGone) {
			t.Fatal(err)
		}
	}
	if _, err := c.OpenStream(); err == nil {
		t.Error("a further stream was allowed")
	}
	close(s.release)
	expectStream(t, reply3(c.get("/a")), "GET shop.test/a ")
}

func TestHTTP3KeepsToTheKeepAlive(t *testing.T) {
	t.Parallel()
	s := startHTTP3(t, front.Env{HeadTimeout: time.Hour}, 100*time.Millisecond)
	c := s.dial()
	expectStream(t, reply3(c.get("/a")), "GET shop.test/a ")
	c.expectClosed(0x100)
	rig.Eventually(t, "its place is free", func() bool { return s.Connections() == 0 })
}

func TestHTTP3SharesMaxConnections(t *testing.T) {
	t.Parallel()
	s := startHTTP3(t, front.Env{HeadTimeout: time.Hour}, time.Hour)
	s.SetMaxConnections(1)
	expectStream(t, reply3(s.dial().get("/a")), "GET shop.test/a ")
	rig.Dial(t, s.plain, nil).Expect(http.StatusServiceUnavailable)
	if _, err := s.tryDial(t); !errors.Is(err, &quic.TransportError{Remote: true, ErrorCode: quic.ConnectionRefused}) {
		t.Errorf("a second connection got %v", err)
	}
}

func TestHTTP3TakesNoEarlyData(t *testing.T) {
	t.Parallel()
	s := startHTTP3(t, front.Env{}, time.Hour)
	config := s.certificate.Trust("a.test", "h3")
	config.ClientSessionCache = tls.NewLRUClientSessionCache(1)
	rig.Eventually(t, "a session is resumed", func() bool {
		c, err := quic.DialAddrEarly(t.Context(), s.address, config, &quic.Config{HandshakeIdleTimeout: rig.Timeout})
		if err != nil {
			t.Fatal(err)
		}
		defer func() { _ = c.CloseWithError(0x100, "") }()
		expectStream(t, reply3(quicClient{c, t}.get("/a")), "GET shop.test/a ")
		if c.ConnectionState().Used0RTT {
			t.Error("0-RTT was taken")
		}
		return c.ConnectionState().TLS.DidResume
	})
}

func TestHTTP3DrainingFinishesRequestsAndRejectsLaterOnes(t *testing.T) {
	t.Parallel()
	s := startHTTP3(t, front.Env{}, time.Hour)
	c := s.dial()
	waiting := c.get("/wait")
	<-s.entered
	go s.stop(context.Background())
	control, err := c.AcceptUniStream(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	_, _ = control.Read(make([]byte, 1))
	for _, want := range []uint64{1<<62 - 4, 4} {
		kind, payload, err := readFrame3(control)
		if kind == 4 {
			kind, payload, err = readFrame3(control)
		}
		if id, _, _ := quicvarint.Parse(payload); kind != 7 || id != want {
			t.Fatalf("got frame %d with %d, %v", kind, id, err)
		}
	}
	if r := reply3(c.get("/late")); !errors.Is(r.Err, &quic.StreamError{StreamID: 4, ErrorCode: 0x10b, Remote: true}) {
		t.Errorf("a late request got %d, %v", r.Status, r.Err)
	}
	close(s.release)
	expectStream(t, reply3(waiting), "GET shop.test/wait ")
}

func TestShutdownLetsASlowHTTP3ClientReadWhatItHasBuffered(t *testing.T) {
	t.Parallel()
	s := startHTTP3(t, front.Env{}, time.Hour)
	const size = 160 << 10
	body := strings.Repeat("a", size)
	download := s.dial().send(head3(request("PUT", "/")) + data3(body))
	if _, _, err := readFrame3(download); err != nil {
		t.Fatal(err)
	}
	go s.stop(context.Background())
	time.Sleep(5 * time.Second) // with its window shut
	if _, err := io.CopyN(io.Discard, download, size-100); err != nil {
		t.Fatal(err)
	}
	time.Sleep(1750 * time.Millisecond) // with all delivered, and the connection quiet
	if rest, err := io.ReadAll(download); err != nil || len(rest) < 100 {
		t.Errorf("got the last %d bytes, %v", len(rest), err)
	}
}

func TestHTTP3ShutdownCutsWhatDoesNotFinish(t *testing.T) {
	t.Parallel()
	s := startHTTP3(t, front.Env{}, time.Hour)
	c := s.dial()
	c.get("/endless")
	<-s.entered
	s.stop(ended())
	if err := <-s.broken; isTimeout(err) {
		t.Error("the handler was left to stall")
	}
	c.expectClosed(0x10c)
}

// FuzzHTTP3 holds a request's stream to ending, without a panic, and to passing on only what is safe in HTTP/1.
func FuzzHTTP3(f *testing.F) {
	f.Add(head3(request("GET", "/a", "cookie", "a=1", "cookie", "b=2")))
	f.Add(frame3(0x21, "x") + head3(request("PUT", "/", "content-length", "3")) + data3("abc") + head3([]string{"sum", "1"}))
	var log panics
	s := startHTTP3(f, front.Env{Log: log.logger()}, time.Hour)
	s.onlyEchoes.Store(true)
	f.Fuzz(func(t *testing.T, input string) {
		c, err := s.tryDial(t)
		if err != nil {
			t.Fatal(err)
		}
		if r := reply3(c.send(input)); isTimeout(r.Err) || log.count.Load()+s.unsafe.Load() > 0 {
			t.Fatalf("%v; %d panics, %d unsafe requests\n%v", r.Err, log.count.Load(), s.unsafe.Load(), log.last.Load())
		}
		s.take()
	})
}
