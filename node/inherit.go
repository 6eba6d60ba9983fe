package node

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// inheritance is the sockets that the node was started with. Whoever passed them holds them too, and
// their queues outlast the node: nothing may be done to them that its successor would meet.
type inheritance struct {
	streams   []*net.TCPListener
	datagrams []*net.UDPConn
}

// inherit takes the files over.
func inherit(files []*os.File) (*inheritance, error) {
	held := new(inheritance)
	var failure error
	for _, file := range files {
		if err := held.add(file); err != nil && failure == nil {
			failure = fmt.Errorf("LISTEN_FDS: %s: %w", file.Name(), err)
		}
		file.Close()
	}
	return held, failure
}

var errUnfitSocket = errors.New("expected a listening TCP socket or a UDP socket")

func (h *inheritance) add(file *os.File) error {
	if isListening(file) {
		l, err := net.FileListener(file)
		if err != nil {
			return err
		}
		if tcp, ok := l.(*net.TCPListener); ok {
			h.streams = append(h.streams, tcp)
			return nil
		}
		l.Close()
	} else if c, err := net.FilePacketConn(file); err == nil {
		if udp, ok := c.(*net.UDPConn); ok {
			h.datagrams = append(h.datagrams, udp)
			return nil
		}
		c.Close()
	}
	return errUnfitSocket
}

func isListening(socket syscall.Conn) (listening bool) {
	if raw, err := socket.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			accepts, _ := unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_ACCEPTCONN)
			listening = accepts == 1
		})
	}
	return listening
}

// standsFor reports whether a socket that is bound to one address serves a setting's. It may be narrower than the setting, but never wider.
func standsFor(bound net.Addr, setting string) bool {
	have, err := netip.ParseAddrPort(bound.String())
	if err != nil {
		return false
	}
	want, err := net.ResolveTCPAddr("tcp", setting)
	if err != nil || want.Port != int(have.Port()) {
		return false
	}
	return want.IP == nil || want.IP.IsUnspecified() || want.IP.Equal(have.Addr().AsSlice())
}

func (h *inheritance) close() {
	for _, l := range h.streams {
		l.Close()
	}
	for _, c := range h.datagrams {
		c.Close()
	}
}
