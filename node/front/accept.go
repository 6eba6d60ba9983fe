package front

import (
	"errors"
	"net"
	"time"

	"golang.org/x/sys/unix"
)

// handshakeGrace is how long connections that are half made get to reach Accept at shutdown.
const handshakeGrace = 50 * time.Millisecond

const overloaded = "HTTP/1.1 503 Service Unavailable\r\nConnection: close\r\nRetry-After: 1\r\nCache-Control: no-store\r\n" +
	"X-Cache: TCP_ERROR\r\nContent-Type: text/plain\r\nContent-Length: 22\r\n\r\nToo many connections.\n"

func (s *Server) accept(p *Port) {
	for {
		tcp, err := p.Listener.AcceptTCP()
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil:
			// Out of descriptors, most likely. The reaper frees those of idle connections.
			s.starved.Store(true)
			s.refusals.Warn().Err(err).Msg("cannot accept connections; trying again")
			time.Sleep(20 * time.Millisecond)
		case p.Proxied && !s.env.TrustsProxy(addressOf(tcp.RemoteAddr()).Addr().Unmap()):
			s.refusals.Warn().Stringer("from", tcp.RemoteAddr()).Msg("closed a connection to a PROXY port: its sender is not in trusted_proxies")
			tcp.Close()
		case !s.hasRoom():
			turnAway(tcp, p.TLS == nil)
		default:
			s.open.Add(1)
			if p.TLS != nil {
				s.handshaking.Add(1)
			}
			go s.serveConn(tcp, p)
		}
	}
}

// hasRoom reports whether another connection may open, and logs it if not.
func (s *Server) hasRoom() bool {
	full := s.open.Load() >= s.limit.Load() || s.env.Full != nil && s.env.Full()
	if full {
		s.refusals.Warn().Int64("max_connections", s.limit.Load()).Msg("turning connections away")
	}
	return !full
}

// crowdedByFills reports whether the peer port is down to its last quarter, which is kept for control calls.
func (s *Server) crowdedByFills() bool { return s.env.Peer && s.open.Load() > s.limit.Load()*3/4 }

func turnAway(tcp *net.TCPConn, plain bool) {
	defer tcp.Close()
	if !plain {
		return
	}
	// The socket's buffer is empty, so this cannot block. The FIN gets the
	// response read before the reset that an unread request causes.
	_, _ = tcp.Write([]byte(overloaded))
	_ = tcp.CloseWrite()
}

// closeListeners loses no connection. Closing a listener resets those that the
// kernel has completed and we have not accepted, which a client sees as a failed
// request. So first ignore new SYNs, whose senders will retry and be refused.
// A socket that another process holds stays open, and keeps its queue for our successor.
func (s *Server) closeListeners() {
	s.mu.Lock()
	ports, quicPorts := s.ports, s.quicPorts
	s.mu.Unlock()
	for _, p := range ports {
		if p.Inherited {
			p.Listener.Close()
		} else {
			ignoreSYNs(p.Listener)
		}
	}
	time.Sleep(handshakeGrace)
	for _, p := range ports {
		p.Listener.Close()
	}
	for _, p := range quicPorts {
		p.StopAccepting()
	}
	s.accepting.Wait()
}

func ignoreSYNs(l *net.TCPListener) {
	const flagsOffset, syn = 13, 0x02
	program := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_B | unix.BPF_ABS, K: flagsOffset},
		{Code: unix.BPF_JMP | unix.BPF_JSET | unix.BPF_K, K: syn, Jf: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: 0},
		{Code: unix.BPF_RET | unix.BPF_K, K: ^uint32(0)},
	}
	if raw, err := l.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { // without the filter, the close is merely less gentle
			_ = unix.SetsockoptSockFprog(int(fd), unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(program)), Filter: &program[0]})
		})
	}
}
