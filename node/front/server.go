// Package front owns client and peer connections: accepting, TLS, reading
// HTTP/1 requests with fasthttp's parser, HTTP/2 and HTTP/3, and putting responses on the
// wire. What to answer is its Handler's business.
package front

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"tiercache/node/front/h2"
	"tiercache/node/front/h3"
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
	Full           func() bool           // if set, turns connections away below MaxConnections too
	Pressed        func() bool           // when true, idle connections are closed early; may be nil
	TrustsProxy    func(netip.Addr) bool // who may connect to a Proxied port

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
	http2       h2.Options
	handoff     *handoff // on the peer port only
	limit       atomic.Int64
	open        *atomic.Int64
	handshaking atomic.Int64
	draining    atomic.Bool
	starved     atomic.Bool // an accept has failed since the reaper last ran
	stop        chan struct{}
	refusals    zerolog.Logger

	accepting sync.WaitGroup
	mu        sync.Mutex
	ports     []*Port
	quicPorts []*h3.Port
	links     map[*link]struct{}
}

// New returns a server that has no listener yet. Shutdown must follow.
func New(env Env) *Server {
	if env.HeadTimeout == 0 {
		env.HeadTimeout = defaultHeadTimeout
	}
	if env.StallTimeout == 0 {
		env.StallTimeout = defaultStallTimeout
	}
	s := &Server{env: env, open: new(atomic.Int64), links: map[*link]struct{}{}, stop: make(chan struct{})}
	s.refusals = env.Log.Sample(&zerolog.BurstSampler{Burst: 1, Period: 10 * time.Second})
	s.SetMaxConnections(env.MaxConnections)
	if env.Peer {
		s.bufferPool.New = func() any { return newRequestBuffers(maxPeerHead) }
		s.handoff = newHandoff(s)
	} else {
		s.bufferPool.New = func() any { return newRequestBuffers(maxHead) }
		s.http2 = h2.Options{MaxHead: maxHead, StallTimeout: env.StallTimeout, KeepAlive: env.HeadTimeout, Draining: s.draining.Load}
	}
	go s.reap()
	return s
}

// SetMaxConnections changes the limit for new connections.
func (s *Server) SetMaxConnections(n int) { s.limit.Store(int64(n)) }

// Connections is the number open now.
func (s *Server) Connections() int { return int(s.open.Load()) }

// ConnectionCounter is Connections for a holder that outlives the server, and must not keep it in memory.
func (s *Server) ConnectionCounter() func() int {
	open := s.open
	return func() int { return int(open.Load()) }
}

// Port is a listener, and what is spoken on it.
type Port struct {
	Listener  *net.TCPListener
	TLS       *tls.Config // nil for plain HTTP
	Proxied   bool        // connections begin with a PROXY header
	Inherited bool        // another process holds the socket too
	HTTP3     bool        // is announced, on the UDP port of the same number

	altSvc string
}

// Serve accepts from a port in the background.
func (s *Server) Serve(p Port) {
	if p.HTTP3 {
		p.altSvc = altSvcLine(int(addressOf(p.Listener.Addr()).Port()))
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.ports = append(s.ports, &p)
	s.accepting.Go(func() { s.accept(&p) })
}

// Shutdown stops accepting and lets requests finish until ctx ends; it then cuts the rest.
func (s *Server) Shutdown(ctx context.Context) {
	s.draining.Store(true)
	s.closeListeners()
	if s.handoff != nil {
		// net/http takes no connection once it is shutting down, so handshakes under way finish first.
		grace, cancel := context.WithTimeout(ctx, hurriedKeepAlive)
		defer cancel()
		awaitZero(grace, &s.handshaking)
		s.handoff.shutdown(ctx)
	}
	awaitZero(ctx, s.open)
	s.each((*link).cut)
	s.eachQUICPort((*h3.Port).Close)
	close(s.stop)
}

func awaitZero(ctx context.Context, count *atomic.Int64) {
	for count.Load() > 0 && ctx.Err() == nil {
		time.Sleep(10 * time.Millisecond)
	}
}

func (s *Server) track(l *link, open bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if open {
		s.links[l] = struct{}{}
	} else {
		delete(s.links, l)
	}
}

func (s *Server) each(visit func(*link)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for l := range s.links {
		visit(l)
	}
}

func (s *Server) logPanic(cause any) {
	s.env.Log.Error().Str("panic", fmt.Sprint(cause)).Bytes("stack", debug.Stack()).Msg("a request failed")
}
