package front

import (
	"crypto/tls"
	"net"
	"net/netip"
	"sync/atomic"
	"syscall"
	"time"

	"tiercache/node/front/h2"
)

// longAgo is a deadline that ends every wait.
var longAgo = time.Unix(1, 0)

// link is an accepted connection, whatever it speaks. The reaper looks after it.
type link struct {
	server   *Server
	tcp      *net.TCPConn
	stream   net.Conn // tcp, or TLS over it
	raw      syscall.RawConn
	fd       int // valid until close
	secure   bool
	nameless bool // its PROXY header named no client
	remote   netip.Addr
	port     int
	altSvc   string      // a line for every response, or empty
	trusted  func() bool // on the peer port only

	idleSince, idleLimit atomic.Int64 // nanoseconds
	peekedAt             int64        // the idleSince at which the reaper last looked for a FIN
	severed              atomic.Bool
	sending              sendWatch
	departure            departure
	slot                 slot
	streams              atomic.Pointer[h2.Conn] // nil unless it speaks HTTP/2
}

func (s *Server) serveConn(tcp *net.TCPConn, p *Port) {
	l := &link{server: s, tcp: tcp, stream: tcp, secure: p.TLS != nil, altSvc: p.altSvc, slot: slot{open: s.open}}
	defer func() {
		if l.streams.Load() == nil { // or its loop closes it
			l.close()
		}
	}()
	var err error
	l.raw, err = tcp.SyscallConn()
	if err != nil || l.raw.Control(func(fd uintptr) { l.fd = int(fd) }) != nil {
		return
	}
	l.remote, l.port = addressOf(tcp.RemoteAddr()).Addr().Unmap(), int(addressOf(tcp.LocalAddr()).Port())
	s.track(l, true)
	defer l.survivePanic()
	admitted := !p.Proxied || l.takeProxyHeader()
	switch {
	case !admitted && l.secure:
		s.handshaking.Add(-1)
	case !admitted:
	case l.secure:
		l.serveTLS(p.TLS)
	default:
		l.serveHTTP1()
	}
}

func addressOf(addr net.Addr) netip.AddrPort {
	tcp, _ := addr.(*net.TCPAddr)
	return tcp.AddrPort()
}

// close is for the goroutine that serves the link, and for no other.
func (l *link) close() {
	l.server.track(l, false)
	l.tcp.Close()
	l.slot.release()
}

// CloseWrite ends our direction of the stream.
func (l *link) CloseWrite() error {
	if secured, ok := l.stream.(*tls.Conn); ok {
		if err := secured.CloseWrite(); err != nil {
			return err
		}
	}
	return l.tcp.CloseWrite()
}

func (l *link) survivePanic() {
	if cause := recover(); cause != nil {
		_ = l.tcp.SetLinger(0)
		l.server.logPanic(cause)
	}
}
