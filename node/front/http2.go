package front

import (
	"context"
	"errors"
	"io"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"tiercache/store"
	"tiercache/tier/header"
	"tiercache/tier/message"
	"tiercache/tier/upstream"
)

// serveHTTP2 takes one stream through the same handler as HTTP/1.
func (s *Server) serveHTTP2(w http.ResponseWriter, r *http.Request) {
	defer func() {
		if cause := recover(); cause != nil {
			if err, _ := cause.(error); !errors.Is(err, http.ErrAbortHandler) {
				s.logPanic(cause)
			}
			panic(http.ErrAbortHandler) // resets the stream
		}
	}()
	c := r.Context().Value(handedOffKey{}).(*handedOffConn).conn
	out := &stream{conn: c, ctx: r.Context(), w: w, control: http.NewResponseController(w), stall: s.env.StallTimeout, head: r.Method == http.MethodHead}
	req := &message.Request{Method: http.MethodGet, Target: "/", Host: r.Host, Proto: "2", TLS: true, Remote: c.remote, Port: c.port, Arrived: time.Now()}
	var err error
	if refused := adoptStream(req, r); refused != nil {
		err = s.env.Handler.Refuse(req, out, refused.status, refused.why)
	} else {
		if r.ContentLength != 0 {
			req.Body, req.BodyLength = &streamBody{r.Body, out.stall}, r.ContentLength
		}
		err = s.env.Handler.Serve(req, out)
	}
	if err != nil || out.left > 0 {
		panic(http.ErrAbortHandler)
	}
}

// adoptStream checks what net/http lets through but HTTP/1, which the request goes on in, would misread.
func adoptStream(req *message.Request, r *http.Request) *refusal {
	if !header.ValidName(r.Method) {
		return badRequestLine
	}
	req.Method = r.Method
	if refused := adoptTarget(req, r.RequestURI); refused != nil {
		return refused
	}
	for _, name := range slices.Sorted(maps.Keys(r.Header)) {
		for _, value := range r.Header[name] {
			switch name {
			case "Host":
			case "Content-Length": // net/http reads an invalid one as 0, and would drop the body
				if n, err := strconv.ParseUint(value, 10, 63); err != nil || int64(n) != r.ContentLength {
					return badFraming
				}
				req.StatesLength = true
			default:
				req.Header.Add(name, strings.Trim(value, " \t"))
			}
		}
	}
	if len(r.Trailer) > 0 { // net/http has taken the field out, and rules may ask for it
		req.Header.Add("Trailer", strings.Join(slices.Sorted(maps.Keys(r.Trailer)), ", "))
	}
	if len(req.Header) > maxFields {
		return manyFields
	}
	return nil
}

// stream writes an HTTP/2 response. It is a message.Responder.
type stream struct {
	conn    *conn
	ctx     context.Context
	w       http.ResponseWriter
	control *http.ResponseController
	stall   time.Duration
	head    bool // the request was a HEAD
	closing bool
	left    int64
	sending *streamWatch // from the first write that is flushed
}

// SetKeepAlive applies to the connection, so among its vhosts the latest request's decides.
func (s *stream) SetKeepAlive(d time.Duration) {
	s.closing = d == 0
	if !s.closing {
		s.conn.idleLimit.Store(int64(d))
	}
}

func (s *stream) Watch() context.Context { return s.ctx }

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
	if length >= 0 && status != http.StatusNoContent && status != http.StatusNotModified {
		fields.Set("Content-Length", strconv.FormatInt(length, 10))
		if !s.head {
			s.left = length
		}
	}
	if s.closing || s.conn.server.draining.Load() {
		fields.Set("Connection", "close") // net/http sends a GOAWAY in its place
	}
	s.w.WriteHeader(status)
}

func (s *stream) Flush() error { return s.control.Flush() }

func (s *stream) Write(p []byte) error {
	s.left -= int64(len(p))
	if s.left != 0 || s.sending != nil || len(p) > shortWrite || s.conn.sending.slow.Load() {
		return s.sendWatched(p)
	}
	// A short body goes with the end of the stream, after the handler has returned, when only a deadline can bound its wait.
	_ = s.control.SetWriteDeadline(time.Now().Add(s.stall))
	_, err := s.w.Write(p)
	return err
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
