package gossip

import (
	"context"
	"errors"
	"log"
	"net"
	"net/netip"
	"time"

	"github.com/hashicorp/memberlist"
)

// transport is memberlist's own, with an address of our choosing and with
// connections that end when gossip does.
type transport struct {
	*memberlist.NetTransport
	ctx         context.Context
	bound       netip.AddrPort
	advertised  netip.AddrPort
	dialTimeout time.Duration
	reachable   func(network, address string) bool
}

func listen(ctx context.Context, address string, logger *log.Logger) (*transport, error) {
	e, err := parseListen(address)
	if err != nil {
		return nil, err
	}
	ip := netip.IPv4Unspecified() // Go listens on IPv6 too
	if !e.everywhere() {
		ip, err = resolveOne(ctx, e.host)
		if err != nil {
			return nil, err
		}
	}
	config := &memberlist.NetTransportConfig{BindAddrs: []string{ip.String()}, BindPort: int(e.port), Logger: logger}
	inner, err := memberlist.NewNetTransport(config)
	for tries := 0; err != nil && e.port == 0 && tries < 10; tries++ { // a free TCP port may be taken for UDP
		inner, err = memberlist.NewNetTransport(config)
	}
	if err != nil {
		return nil, err
	}
	return &transport{NetTransport: inner, ctx: ctx, bound: netip.AddrPortFrom(ip, uint16(inner.GetAutoBindPort()))}, nil
}

func (t *transport) FinalAdvertiseAddr(string, int) (net.IP, int, error) {
	return t.advertised.Addr().AsSlice(), int(t.advertised.Port()), nil
}

func (t *transport) WriteToAddress(packet []byte, to memberlist.Address) (time.Time, error) {
	if t.reachable != nil && !t.reachable("udp", to.Addr) {
		return time.Now(), nil
	}
	return t.NetTransport.WriteToAddress(packet, to)
}

// DialAddressTimeout gives up early: across a cut, the kernel repeats a connection
// attempt ever more rarely, and a new one notices the repair sooner.
func (t *transport) DialAddressTimeout(to memberlist.Address, timeout time.Duration) (net.Conn, error) {
	if t.reachable != nil && !t.reachable("tcp", to.Addr) {
		return nil, errors.New("unreachable")
	}
	dialer := net.Dialer{Timeout: min(timeout, t.dialTimeout)}
	conn, err := dialer.DialContext(t.ctx, "tcp", to.Addr)
	if err != nil {
		return nil, err
	}
	return watchedConn{conn, context.AfterFunc(t.ctx, func() { conn.Close() })}, nil
}

// Shutdown closes the sockets. It takes what they have delivered meanwhile, as
// their readers would otherwise wait for a memberlist that may not be running.
func (t *transport) Shutdown() error {
	done := make(chan error, 1)
	go func() { done <- t.NetTransport.Shutdown() }()
	for {
		select {
		case err := <-done:
			return err
		case <-t.PacketCh():
		case conn := <-t.StreamCh():
			conn.Close()
		}
	}
}

type watchedConn struct {
	net.Conn
	unwatch func() bool
}

func (c watchedConn) Close() error {
	c.unwatch()
	return c.Conn.Close()
}
