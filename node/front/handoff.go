package front

import (
	"context"
	"crypto/tls"
	"io"
	"log"
	"net"
	"net/http"
	"sync"
)

// handoff feeds peers' control connections to net/http. It is that server's listener.
type handoff struct {
	server    *http.Server
	conns     chan net.Conn
	closed    chan struct{}
	once      sync.Once
	handedOff sync.Map // net.Conn to *handedOffConn
}

// handedOffConn is a connection that net/http is serving.
type handedOffConn struct {
	*link
	ended chan struct{}
}

// handedOffKey finds the *handedOffConn in a request's context.
type handedOffKey struct{}

func newHandoff(s *Server) *handoff {
	h := &handoff{conns: make(chan net.Conn), closed: make(chan struct{})}
	h.server = &http.Server{
		Handler:           http.HandlerFunc(s.serveControl),
		IdleTimeout:       peerKeepAlive,
		ReadHeaderTimeout: s.env.HeadTimeout,
		MaxHeaderBytes:    maxHead,
		ErrorLog:          log.New(io.Discard, "", 0), // it reports clients' protocol errors, as often as they like
		ConnState:         h.noteState,
		ConnContext: func(ctx context.Context, c net.Conn) context.Context {
			handed, _ := h.handedOff.Load(c)
			return context.WithValue(ctx, handedOffKey{}, handed)
		},
	}
	go func() { _ = h.server.Serve(h) }() // it returns when shutdown closes h
	return h
}

// serveControl hangs up on a peer whose secret has been retired since it connected.
func (s *Server) serveControl(w http.ResponseWriter, r *http.Request) {
	if !r.Context().Value(handedOffKey{}).(*handedOffConn).trusted() {
		panic(http.ErrAbortHandler)
	}
	s.env.Control.ServeHTTP(w, r)
}

func (h *handoff) noteState(c net.Conn, state http.ConnState) {
	if state != http.StateClosed && state != http.StateHijacked {
		return
	}
	found, _ := h.handedOff.LoadAndDelete(c)
	if handed, known := found.(*handedOffConn); known {
		close(handed.ended)
	}
}

// admit gives net/http the connection, and returns a channel that is closed when it is done with it.
func (h *handoff) admit(l *link, secured *tls.Conn) <-chan struct{} {
	handed := &handedOffConn{l, make(chan struct{})}
	h.handedOff.Store(secured, handed)
	select {
	case h.conns <- secured:
	case <-h.closed:
		h.noteState(secured, http.StateClosed)
	}
	return handed.ended
}

func (h *handoff) shutdown(ctx context.Context) {
	if h.server.Shutdown(ctx) != nil {
		h.server.Close()
	}
	h.Close()
}

func (h *handoff) Accept() (net.Conn, error) {
	select {
	case c := <-h.conns:
		return c, nil
	case <-h.closed:
		return nil, net.ErrClosed
	}
}

func (h *handoff) Close() error {
	h.once.Do(func() { close(h.closed) })
	return nil
}

func (h *handoff) Addr() net.Addr { return &net.TCPAddr{} }
