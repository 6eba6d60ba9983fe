package front

import (
	"errors"
	"io"
	"maps"
	"net"
	"net/http"
	"net/netip"
	"runtime/debug"
	"slices"
	"strconv"
	"time"

	"tiercache/store"
	"tiercache/tier"
	"tiercache/tier/header"
	"tiercache/tier/upstream"
)

// serveHTTP2 takes one stream through the same handler as HTTP/1.
func (s *Server) serveHTTP2(w http.ResponseWriter, r *http.Request) {
	defer func() {
		if cause := recover(); cause != nil {
			if err, _ := cause.(error); !errors.Is(err, http.ErrAbortHandler) {
				s.env.Log.Error().Interface("panic", cause).Bytes("stack", debug.Stack()).Msg("a request failed")
			}
			panic(http.ErrAbortHandler) // resets the stream
		}
	}()
	out := &stream{w: w, control: http.NewResponseController(w), stall: s.env.StallTimeout}
	req := &tier.Request{Method: r.Method, Target: "/", Host: r.Host, Proto: "2", TLS: true, Arrived: time.Now()}
	if remote, err := netip.ParseAddrPort(r.RemoteAddr); err == nil {
		req.Remote = remote.Addr().Unmap()
	}
	if local, ok := r.Context().Value(http.LocalAddrContextKey).(net.Addr); ok {
		req.Port = int(addressOf(local).Port())
	}
	for _, name := range slices.Sorted(maps.Keys(r.Header)) {
		if name == "Content-Length" || name == "Host" {
			continue
		}
		for _, value := range r.Header[name] {
			req.Header.Add(name, value)
		}
	}
	if r.ContentLength != 0 {
		req.Body, req.BodyLength = &streamBody{r.Body, out.stall}, r.ContentLength
	}
	var err error
	if refused := adoptTarget(req, r.RequestURI); refused != nil {
		err = s.env.Handler.Refuse(req, out, refused.status, refused.why)
	} else {
		err = s.env.Handler.Serve(req, out)
	}
	if err != nil {
		panic(http.ErrAbortHandler)
	}
}

// stream writes an HTTP/2 answer. It is a tier.Responder.
type stream struct {
	w       http.ResponseWriter
	control *http.ResponseController
	stall   time.Duration
	left    int64
}

func (*stream) SetKeepAlive(time.Duration) {}

func (s *stream) Interim(status int, fields header.List) {
	for _, f := range fields {
		s.w.Header().Add(f.Name, f.Value)
	}
	s.w.WriteHeader(status)
	clear(s.w.Header())
}

func (s *stream) Start(status int, lines []byte, length int64) {
	fields := s.w.Header()
	fields["Content-Type"], fields["Date"] = nil, nil // or net/http invents them
	for f := range header.Lines(string(lines)) {
		fields.Add(f.Name, f.Value)
	}
	if s.left = length; length >= 0 && status != http.StatusNoContent && status != http.StatusNotModified {
		fields.Set("Content-Length", strconv.FormatInt(length, 10))
	}
	s.w.WriteHeader(status)
}

func (s *stream) Flush() error { return s.control.Flush() }

func (s *stream) Write(p []byte) error {
	s.left -= int64(len(p))
	// The deadline is for a client that grants no window. It must not run on while we wait for upstream.
	_ = s.control.SetWriteDeadline(time.Now().Add(s.stall))
	if _, err := s.w.Write(p); err != nil || s.left == 0 {
		return err // the last bytes go with the end of the stream
	}
	if err := s.control.Flush(); err != nil {
		return err
	}
	return s.control.SetWriteDeadline(time.Time{})
}

func (s *stream) SendChunk(chunk store.Chunk, off, n int) (int, error) {
	return copyChunk(s, chunk, off, n)
}

func (*stream) Upgrade() (upstream.Tunnel, error) { return nil, errors.New("HTTP/2 has no upgrade") }

// streamBody ends an upload that stalls. It may be read after the handler has returned,
// when the stream's own deadlines must no longer be touched.
type streamBody struct {
	io.ReadCloser
	stall time.Duration
}

func (b *streamBody) Interrupt() { b.Close() }

func (b *streamBody) Read(p []byte) (int, error) {
	stalled := time.AfterFunc(b.stall, b.Interrupt)
	defer stalled.Stop()
	return b.ReadCloser.Read(p)
}
