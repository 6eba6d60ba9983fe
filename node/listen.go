package node

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"syscall"

	"golang.org/x/sys/unix"

	"tiercache/node/config"
)

// listeners are a node's TCP ports, but for gossip's.
type listeners struct {
	plain, secure []*net.TCPListener
	admin, peer   *net.TCPListener // nil when off
	all           []*net.TCPListener
}

func listen(c *config.Config, control func(network, address string, raw syscall.RawConn) error) (*listeners, error) {
	ports := new(listeners)
	var failure error
	open := func(setting, address string) *net.TCPListener {
		if failure != nil || address == "" {
			return nil
		}
		// Idle connections are closed by their own timeouts, so keep-alive probes would only cost system calls.
		options := net.ListenConfig{KeepAlive: -1, Control: control}
		options.SetMultipathTCP(false)
		l, err := options.Listen(context.Background(), "tcp", address)
		if err != nil {
			if cause, ok := errors.AsType[*os.SyscallError](err); ok {
				err = cause.Err
			}
			failure = fmt.Errorf("%s: cannot listen on %s: %w", setting, address, err)
			return nil
		}
		ports.all = append(ports.all, l.(*net.TCPListener))
		return ports.all[len(ports.all)-1]
	}
	for _, address := range c.Listen {
		ports.plain = append(ports.plain, open("listen", address))
	}
	for _, address := range c.TLS.Listen {
		ports.secure = append(ports.secure, open("tls.listen", address))
	}
	ports.admin = open("admin.listen", c.Admin.Listen)
	if c.Clustered() {
		ports.peer = open("cluster.peer_listen", c.Cluster.PeerListenAddress())
	}
	if failure != nil {
		ports.close()
		return nil, failure
	}
	return ports, nil
}

// deaf makes a socket drop every packet. A listener that is only tried must let
// nobody connect: closing it would reset them, and clients retry only a refusal.
func deaf(_, _ string, raw syscall.RawConn) error {
	return raw.Control(func(fd uintptr) { // without the filter, the trial is merely less gentle
		drop := unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K}
		_ = unix.SetsockoptSockFprog(int(fd), unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: 1, Filter: &drop})
	})
}

func (l *listeners) close() {
	for _, listener := range l.all {
		listener.Close()
	}
}

func portOf(l *net.TCPListener) int { return l.Addr().(*net.TCPAddr).Port }
