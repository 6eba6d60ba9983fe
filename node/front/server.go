// Package front owns client and peer connections: accepting, TLS, reading
// HTTP/1 requests with fasthttp's parser, HTTP/2, and putting responses on the
// wire. What to answer is its Handler's business.
package front

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"net/http"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"tiercache/tier/message"
)

const (
	maxHead     = 32 << 10
	maxPeerHead = 160 << 10 // a client's head, with a child's additions
	maxTarget   = 8 << 10
	maxHost     = 260
	maxFields   = 1000 // some work on a head grows with the square of its fields

	defaultHeadTimeout  = 10 * time.Second
	defaultStallTimeout = 60 * time.Second
	peerKeepAlive       = 10 * time.Minute // longer than any child keeps a connection idle
)

// Handler answers requests; *tier.Tier is one.
type Handler interface {
	Serve(*message.Request, message.Responder) error
	Refuse(req *message.Request, w message.Responder, status int, why string) error
}

// Env is what a Server works with.
type Env struct {
	Handler        Handler
	Log            zerolog.Logger
	MaxConnections int
	Full           func() bool // if set, turns connections away below MaxConnections too
	Pressed        func() bool // when true, idle connections are closed early; may be nil

	// Peer marks the server of the peer port, and Control takes its connections that do not speak FillProtocol.
	Peer         bool
	FillProtocol string
	Control      http.Handler
	Trust        func(tls.ConnectionState) func() bool // gives the test that each of a peer's requests must pass
	Alive        func(node string) bool

	HeadTimeout, StallTimeout time.Duration // zero: 10 s and 60 s
}

// Server serves the connections of any number of listeners.
type Server struct {
	env         Env
	bufferPool  sync.Pool
	handoff     *handoff
	limit       atomic.Int64
	open        atomic.Int64
	handshaking atomic.Int64
	draining    atomic.Bool
	starved     atomic.Bool // an accept has failed since the reaper last ran
	stop        chan struct{}
	refusals    zerolog.Logger

	accepting sync.WaitGroup
	mu        sync.Mutex
	listeners []*net.TCPListener
	conns     map[*conn]struct{}
}

// New returns a server that has no listener yet. Shutdown must follow.
func New(env Env) *Server {
	if env.HeadTimeout == 0 {
		env.HeadTimeout = defaultHeadTimeout
	}
	if env.StallTimeout == 0 {
		env.StallTimeout = defaultStallTimeout
	}
	s := &Server{env: env, conns: map[*conn]struct{}{}, stop: make(chan struct{})}
	s.refusals = env.Log.Sample(&zerolog.BurstSampler{Burst: 1, Period: 10 * time.Second})
	s.SetMaxConnections(env.MaxConnections)
	if env.Peer {
		s.bufferPool.New = func() any { return newRequestBuffers(maxPeerHead) }
		s.handoff = newHandoff(s, http.HandlerFunc(s.serveControl))
	} else {
		s.bufferPool.New = func() any { return newRequestBuffers(maxHead) }
		s.handoff = newHandoff(s, http.HandlerFunc(s.serveHTTP2))
	}
	go s.reap()
	return s
}

// SetMaxConnections changes the limit for new connections.
func (s *Server) SetMaxConnections(n int) { s.limit.Store(int64(n)) }

// Connections is the number open now.
func (s *Server) Connections() int { return int(s.open.Load()) }

// Serve accepts from l in the background, with TLS when secure is not nil.
func (s *Server) Serve(l *net.TCPListener, secure *tls.Config) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.listeners = append(s.listeners, l)
	s.accepting.Go(func() { s.accept(l, secure) })
}

// Shutdown stops accepting and lets requests finish until ctx ends; it then cuts the rest.
func (s *Server) Shutdown(ctx context.Context) {
	s.draining.Store(true)
	s.closeListeners()
	// net/http takes no connection once it is shutting down, so handshakes under way finish first.
	grace, cancel := context.WithTimeout(ctx, hurriedKeepAlive)
	defer cancel()
	awaitZero(grace, &s.handshaking)
	s.handoff.shutdown(ctx)
	awaitZero(ctx, &s.open)
	s.each((*conn).cut)
	close(s.stop)
}

func awaitZero(ctx context.Context, count *atomic.Int64) {
	for count.Load() > 0 && ctx.Err() == nil {
		time.Sleep(10 * time.Millisecond)
	}
}

func (s *Server) track(c *conn, open bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if open {
		s.conns[c] = struct{}{}
	} else {
		delete(s.conns, c)
	}
}

func (s *Server) each(visit func(*conn)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for c := range s.conns {
		visit(c)
	}
}

func (s *Server) logPanic(cause any) {
	s.env.Log.Error().Str("panic", fmt.Sprint(cause)).Bytes("stack", debug.Stack()).Msg("a request failed")
}
