package node

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"strconv"
	"syscall"

	"golang.org/x/sys/unix"

	"tiercache/node/config"
	"tiercache/node/front"
)

// listeners are a node's ports, but for those of gossip and SNMP.
type listeners struct {
	plain, secure []front.Port
	quic          []*net.UDPConn
	admin, peer   *net.TCPListener // nil when off

	options   net.ListenConfig
	unclaimed inheritance
	own       []io.Closer // those that are not inherited
	failure   error       // the first
}

// listen opens the ports for which no socket is inherited.
func listen(c *config.Config, held *inheritance, control func(network, address string, raw syscall.RawConn) error) (*listeners, error) {
	// Idle connections are closed by their own timeouts, so keep-alive probes would only cost system calls.
	l := &listeners{options: net.ListenConfig{KeepAlive: -1, Control: control}}
	l.options.SetMultipathTCP(false)
	l.unclaimed = inheritance{slices.Clone(held.streams), slices.Clone(held.datagrams)}
	for _, address := range c.Listen {
		l.plain = append(l.plain, l.take("listen", address, front.Port{})...)
	}
	for _, address := range c.ProxyListen {
		l.plain = append(l.plain, l.take("proxy_listen", address, front.Port{Proxied: true})...)
	}
	for _, address := range c.TLS.Listen {
		ports := l.take("tls.listen", address, front.Port{HTTP3: c.TLS.HTTP3})
		l.secure = append(l.secure, ports...)
		if c.TLS.HTTP3 && l.failure == nil {
			host, _, _ := net.SplitHostPort(address)
			l.takeUDP("tls.http3", net.JoinHostPort(host, strconv.Itoa(portOf(ports[0].Listener))))
		}
	}
	for _, address := range c.TLS.ProxyListen {
		l.secure = append(l.secure, l.take("tls.proxy_listen", address, front.Port{Proxied: true})...)
	}
	if c.Admin.Listen != "" {
		ports := l.take("admin.listen", c.Admin.Listen, front.Port{})
		l.admin = ports[0].Listener
		if len(ports) > 1 {
			l.fail(errors.New("admin.listen: it takes one inherited socket, and there are several"))
		}
	}
	// A node that is away must refuse its peers, so that they go elsewhere.
	if c.Clustered() {
		l.peer = l.open("cluster.peer_listen", c.Cluster.PeerListenAddress())
	}
	l.refuseUnclaimed()
	if l.failure != nil {
		l.close()
		return nil, l.failure
	}
	return l, nil
}

// take gives a port like kind for each inherited socket that stands for the address, or else a new one.
func (l *listeners) take(setting, address string, kind front.Port) (ports []front.Port) {
	l.unclaimed.streams = slices.DeleteFunc(l.unclaimed.streams, func(socket *net.TCPListener) bool {
		fits := standsFor(socket.Addr(), address)
		if fits {
			kind.Listener, kind.Inherited = socket, true
			ports = append(ports, kind)
		}
		return fits
	})
	if len(ports) == 0 {
		kind.Listener = l.open(setting, address)
		ports = append(ports, kind)
	}
	return ports
}

func (l *listeners) open(setting, address string) *net.TCPListener {
	socket, err := l.options.Listen(context.Background(), "tcp", address)
	if err != nil {
		l.failToListen(setting, address, err)
		return nil
	}
	l.own = append(l.own, socket)
	return socket.(*net.TCPListener)
}

func (l *listeners) takeUDP(setting, address string) {
	before := len(l.quic)
	l.unclaimed.datagrams = slices.DeleteFunc(l.unclaimed.datagrams, func(socket *net.UDPConn) bool {
		fits := standsFor(socket.LocalAddr(), address)
		if fits {
			l.quic = append(l.quic, socket)
		}
		return fits
	})
	if len(l.quic) > before {
		return
	}
	socket, err := l.options.ListenPacket(context.Background(), "udp", address)
	if err != nil {
		l.failToListen(setting, "UDP "+address, err)
		return
	}
	l.own, l.quic = append(l.own, socket), append(l.quic, socket.(*net.UDPConn))
}

// refuseUnclaimed keeps clients from waiting for ever at a socket that nobody serves. It is the likelier cause of a port's being taken, too.
func (l *listeners) refuseUnclaimed() {
	for _, socket := range l.unclaimed.streams {
		l.failure = errors.Join(l.failure, fmt.Errorf("the inherited socket %s is in none of listen, proxy_listen, tls.listen, tls.proxy_listen and admin.listen", socket.Addr()))
	}
	for _, socket := range l.unclaimed.datagrams {
		l.failure = errors.Join(l.failure, fmt.Errorf("the inherited UDP socket %s needs tls.http3, and its address in tls.listen", socket.LocalAddr()))
	}
}

func (l *listeners) failToListen(setting, address string, err error) {
	if cause, ok := errors.AsType[*os.SyscallError](err); ok {
		err = cause.Err
	}
	l.fail(fmt.Errorf("%s: cannot listen on %s: %w", setting, address, err))
}

func (l *listeners) fail(err error) {
	if l.failure == nil {
		l.failure = err
	}
}

// deaf makes a socket drop every packet. A listener that is only tried must let
// nobody connect: closing it would reset them, and clients retry only a refusal.
func deaf(_, _ string, raw syscall.RawConn) error {
	return raw.Control(func(fd uintptr) { // without the filter, the trial is merely less gentle
		drop := unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K}
		_ = unix.SetsockoptSockFprog(int(fd), unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: 1, Filter: &drop})
	})
}

// close leaves the inherited sockets open.
func (l *listeners) close() {
	for _, socket := range l.own {
		socket.Close()
	}
}

func portOf(l *net.TCPListener) int { return l.Addr().(*net.TCPAddr).Port }
