package front

import (
	"context"
	"crypto/tls"
	"io"
	"log"
	"net"
	"net/http"
	"sync"
	"time"
)

// http2Idle closes an HTTP/2 connection without streams. It serves many vhosts, so none's client_keep_alive applies.
const http2Idle = 2 * time.Minute

// handoff feeds TLS connections that chose another protocol to net/http. It is that server's listener.
type handoff struct {
	server *http.Server
	conns  chan net.Conn
	closed chan struct{}
	once   sync.Once
	ends   sync.Map // net.Conn to the channel that is closed with it
}

func newHandoff(s *Server, handler http.Handler) *handoff {
	h := &handoff{conns: make(chan net.Conn), closed: make(chan struct{})}
	h.server = &http.Server{
		Handler:           handler,
		ReadHeaderTimeout: s.env.HeadTimeout,
		IdleTimeout:       http2Idle,
		MaxHeaderBytes:    maxHead,
		ErrorLog:          log.New(io.Discard, "", 0), // it reports clients' protocol errors, as often as they like
		HTTP2: &http.HTTP2Config{
			MaxConcurrentStreams: 128, MaxReadFrameSize: tlsRecord, WriteByteTimeout: s.env.StallTimeout,
			MaxReceiveBufferPerConnection: 1 << 20, MaxReceiveBufferPerStream: 256 << 10,
		},
		ConnState: func(c net.Conn, state http.ConnState) {
			if state != http.StateClosed && state != http.StateHijacked {
				return
			}
			if end, found := h.ends.LoadAndDelete(c); found {
				close(end.(chan struct{}))
			}
		},
	}
	if s.env.Peer {
		h.server.IdleTimeout = peerKeepAlive
	}
	go func() { _ = h.server.Serve(h) }() // it returns when shutdown closes h
	return h
}

// serve returns when net/http is done with the connection.
func (h *handoff) serve(c *tls.Conn) {
	end := make(chan struct{})
	h.ends.Store(c, end)
	select {
	case h.conns <- c:
		<-end
	case <-h.closed:
		h.ends.Delete(c)
	}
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
