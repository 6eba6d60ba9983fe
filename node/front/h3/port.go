// Package h3 is the server's side of HTTP/3 (RFC 9114), on quic-go's transport and its QPACK.
//
// The frames are read here and not by quic-go's own server, which refuses targets such as /50%-off,
// loses the order of fields, and lets a client replace a cancelled stream whose work goes on.
package h3

import (
	"context"
	"crypto/tls"
	"errors"
	"maps"
	"net"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quic-go/quic-go"
	"golang.org/x/sys/unix"

	"tiercache/node/front/heads"
	"tiercache/tier/message"
)

// BufferSize is what quic-go asks of the kernel, in each direction.
const BufferSize = 7 << 20

const (
	maxStreams    = 128
	maxUniStreams = 8 // three are needed, and clients add some of reserved types

	// What a client may send ahead of its uploads' readers.
	streamIntake     = 256 << 10
	connectionIntake = 16 * streamIntake

	// A handshake's source may be forged. Beyond the first figure, clients must prove theirs, which costs them a round trip.
	maxUnprovenHandshakes = 256
	maxHandshakes         = 4096

	// Pings keep a connection open while its request waits for the origin, and find the client that has vanished.
	pingPeriod = 20 * time.Second
	maxSilence = 3 * pingPeriod
)

var errFull = errors.New("too many connections")

// Options are shared by a port's connections.
type Options struct {
	MaxHead                   int // bytes, as HTTP/1 would have them
	HeadTimeout, StallTimeout time.Duration
	Extra                     string // lines in wire form, for every response

	Serve    func(*heads.Request, message.Responder) error
	Panicked func(cause any)
	HasRoom  func() bool
	Open     *atomic.Int64 // counts connections, with those of other ports
	Draining func() bool
}

// Port is a UDP socket and its connections.
type Port struct {
	options    Options
	socket     *net.UDPConn
	transport  *quic.Transport
	listener   *quic.Listener
	handshakes atomic.Int64

	mu    sync.Mutex
	conns map[*conn]struct{}
}

// Listen begins to answer handshakes. Accept must follow, and Close in the end.
func Listen(socket *net.UDPConn, secure *tls.Config, options Options) (*Port, error) {
	// The library would write to standard error, past the log. HasLargeBuffers says the same.
	_ = os.Setenv("QUIC_GO_DISABLE_RECEIVE_BUFFER_WARNING", "true")
	p := &Port{options: options, socket: socket, conns: map[*conn]struct{}{}}
	p.transport = &quic.Transport{
		Conn: socket, ConnContext: p.beginHandshake,
		VerifySourceAddress: func(net.Addr) bool { return p.handshakes.Load() >= maxUnprovenHandshakes },
	}
	secure = secure.Clone()
	secure.NextProtos, secure.GetConfigForClient = []string{"h3"}, nil // that would bring back protocols of TCP
	var err error
	p.listener, err = p.transport.Listen(secure, &quic.Config{
		Allow0RTT:            false, // such requests can be replayed
		HandshakeIdleTimeout: options.HeadTimeout / 2,
		MaxIdleTimeout:       maxSilence, KeepAlivePeriod: pingPeriod,
		MaxIncomingStreams: maxStreams, MaxIncomingUniStreams: maxUniStreams, RequireStreamCreditRelease: true,
		InitialStreamReceiveWindow: streamIntake, MaxStreamReceiveWindow: streamIntake,
		InitialConnectionReceiveWindow: connectionIntake, MaxConnectionReceiveWindow: connectionIntake,
	})
	return p, err
}

// HasLargeBuffers reports whether the kernel has granted BufferSize.
func (p *Port) HasLargeBuffers() (large bool) {
	if raw, err := p.socket.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			receive, _ := unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUF)
			send, _ := unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_SNDBUF)
			large = min(receive, send) >= BufferSize
		})
	}
	return large
}

// handshakeKey finds, in a connection's context, the function that says that its handshake is over.
type handshakeKey struct{}

// beginHandshake counts handshakes apart from connections, so that forged ones take no place from a client.
func (p *Port) beginHandshake(ctx context.Context, _ *quic.ClientInfo) (context.Context, error) {
	if p.handshakes.Load() >= maxHandshakes || !p.options.HasRoom() {
		return nil, errFull
	}
	p.handshakes.Add(1)
	over := sync.OnceFunc(func() { p.handshakes.Add(-1) })
	context.AfterFunc(ctx, over)
	return context.WithValue(ctx, handshakeKey{}, over), nil
}

// Accept serves new connections until StopAccepting.
func (p *Port) Accept() {
	for {
		accepted, err := p.listener.Accept(context.Background())
		if err != nil {
			return
		}
		accepted.Context().Value(handshakeKey{}).(func())()
		c, err := newConn(&p.options, accepted)
		switch {
		case err != nil:
			c.close(codeGeneralProtocol)
		case !p.options.HasRoom():
			c.close(codeExcessiveLoad)
		default:
			p.track(c, true)
			go func() {
				defer p.track(c, false)
				c.serve()
			}()
		}
	}
}

func (p *Port) track(c *conn, open bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if open {
		p.conns[c] = struct{}{}
		p.options.Open.Add(1)
	} else {
		delete(p.conns, c)
		p.options.Open.Add(-1)
	}
}

// Look is the connections' timer, to be called a few times a second. When hurried, idle ones are closed early.
func (p *Port) Look(now time.Time, hurried bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for c := range p.conns {
		c.look(now, hurried)
	}
}

// StopAccepting leaves the connections as they are.
func (p *Port) StopAccepting() { p.listener.Close() }

// Close tells the remaining clients that their requests have failed.
func (p *Port) Close() {
	p.mu.Lock()
	conns := slices.Collect(maps.Keys(p.conns))
	p.mu.Unlock()
	for _, c := range conns {
		c.close(codeRequestCancelled)
	}
	p.transport.Close()
}
