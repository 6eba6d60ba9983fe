package gossip

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"time"
)

const resolveTimeout = 5 * time.Second

// advertised works out where other nodes reach this one's gossip and peer ports.
func advertised(ctx context.Context, o Options, bound netip.AddrPort, peerPort uint16) (gossip, peer netip.AddrPort, err error) {
	if o.Advertise != "" {
		e, _ := parseRemote(o.Advertise, bound.Port()) // validated
		ip, err := resolveOne(ctx, e.host)
		if err != nil {
			return gossip, peer, fmt.Errorf("cluster.advertise: %w", err)
		}
		if e.port != bound.Port() && o.PeerListen == "" { // forwarded ports are neighbours too
			peerPort = e.port + 1
		}
		return netip.AddrPortFrom(ip, e.port), netip.AddrPortFrom(ip, peerPort), nil
	}

	ip := bound.Addr()
	if ip.IsUnspecified() {
		ip = sourceToward(o.Join)
		if !ip.IsValid() {
			ip = bestAddress(localAddresses())
		}
	}
	peerIP := ip
	if e, _ := parseListen(o.PeerListen); !e.everywhere() {
		peerIP, err = resolveOne(ctx, e.host)
		if err != nil {
			return gossip, peer, fmt.Errorf("cluster.peer_listen: %w", err)
		}
	}
	return netip.AddrPortFrom(ip, bound.Port()), netip.AddrPortFrom(peerIP, peerPort), nil
}

// resolveOne prefers IPv4, as net.Listen does.
func resolveOne(ctx context.Context, host string) (netip.Addr, error) {
	ctx, cancel := context.WithTimeout(ctx, resolveTimeout)
	defer cancel()
	ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	if err != nil {
		return netip.Addr{}, err
	}
	at := slices.IndexFunc(ips, func(ip netip.Addr) bool { return ip.Unmap().Is4() })
	return ips[max(at, 0)].Unmap(), nil
}

// sourceToward returns the address from which this machine would reach the first
// seed that is an IP beyond loopback, if there is one. Nothing is sent.
func sourceToward(join []string) netip.Addr {
	for _, text := range join {
		e, _ := parseRemote(text, DefaultPort)
		ip, err := netip.ParseAddr(e.host)
		if err != nil || ip.IsLoopback() {
			continue
		}
		if conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(ip, e.port))); err == nil {
			conn.Close()
			if source := conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap(); source.IsGlobalUnicast() {
				return source
			}
		}
	}
	return netip.Addr{}
}

type localAddress struct {
	ip           netip.Addr
	defaultRoute bool // its interface has it
}

func localAddresses() []localAddress {
	routes, _ := os.ReadFile("/proc/net/route")
	interfaces, _ := net.Interfaces()
	var found []localAddress
	for _, nic := range interfaces {
		if nic.Flags&net.FlagRunning == 0 {
			continue
		}
		addresses, _ := nic.Addrs()
		for _, address := range addresses {
			if prefix, err := netip.ParsePrefix(address.String()); err == nil {
				found = append(found, localAddress{prefix.Addr(), strings.Contains(string(routes), "\n"+nic.Name+"\t00000000\t")})
			}
		}
	}
	return found
}

// bestAddress prefers the default route's interface, since a container bridge has
// a private address too, then IPv4, then a private address. Loopback is the last resort.
func bestAddress(addresses []localAddress) netip.Addr {
	addresses = slices.DeleteFunc(addresses, func(a localAddress) bool { return !a.ip.IsGlobalUnicast() })
	if len(addresses) == 0 {
		return netip.AddrFrom4([4]byte{127, 0, 0, 1})
	}
	rank := func(a localAddress) (points int) {
		for _, good := range []bool{a.defaultRoute, a.ip.Is4(), a.ip.IsPrivate()} {
			points *= 2
			if good {
				points++
			}
		}
		return points
	}
	return slices.MaxFunc(addresses, func(a, b localAddress) int { return cmp.Compare(rank(a), rank(b)) }).ip
}
