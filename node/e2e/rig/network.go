package rig

import (
	"bytes"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"tiercache/ring/gossip"
)

// Traffic is some of the kinds of traffic between nodes.
type Traffic uint8

// The kinds of traffic.
const (
	GossipTraffic  Traffic = 1 << iota
	ControlTraffic         // purges, pings and status
	FillTraffic
	AllTraffic = GossipTraffic | ControlTraffic | FillTraffic
)

// Network stands between the nodes of a cluster, and can cut it without root: each node
// advertises a relay in place of its own ports. Clients and origins reach nodes directly.
type Network struct {
	t testing.TB

	mu         sync.Mutex
	changed    *sync.Cond
	nodes      []*Node
	cuts       map[[2]*Node]Traffic       // by caller and called
	roundTrips map[[2]*Node]time.Duration // both ways round
	open       map[net.Conn]bool
	closed     bool
}

// StartRelayedCluster is StartCluster with a Network between the nodes, which run as processes.
func StartRelayedCluster(t testing.TB, parents, children int, shared Options) (*Cluster, *Network) {
	t.Helper()
	w := &Network{t: t, cuts: map[[2]*Node]Traffic{}, roundTrips: map[[2]*Node]time.Duration{}, open: map[net.Conn]bool{}}
	w.changed = sync.NewCond(&w.mu)
	t.Cleanup(w.close)
	shared.prepared = w.attach
	return StartCluster(t, parents, children, shared), w
}

// Cut stalls the connections that one node makes or has made to another, and drops its
// datagrams. The other direction still works. What was stalled arrives once the cut heals.
func (w *Network) Cut(from, to *Node, kinds Traffic) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.cuts[[2]*Node{from, to}] |= kinds
}

// Isolate cuts a node off from all others, both ways.
func (w *Network) Isolate(n *Node, kinds Traffic) {
	for _, other := range w.members() {
		if other != n {
			w.Cut(n, other, kinds)
			w.Cut(other, n, kinds)
		}
	}
}

// Delay gives the link between two nodes a round-trip time, for all that they send from now on. Zero ends it; Heal does not.
func (w *Network) Delay(one, other *Node, roundTrip time.Duration) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.roundTrips[[2]*Node{one, other}], w.roundTrips[[2]*Node{other, one}] = roundTrip, roundTrip
}

func (w *Network) oneWay(from, to *Node) time.Duration {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.roundTrips[[2]*Node{from, to}] / 2
}

// Heal ends every cut.
func (w *Network) Heal() {
	w.mu.Lock()
	defer w.mu.Unlock()
	clear(w.cuts)
	w.changed.Broadcast()
}

// Mend ends the cut from one node to another.
func (w *Network) Mend(from, to *Node) {
	w.mu.Lock()
	defer w.mu.Unlock()
	delete(w.cuts, [2]*Node{from, to})
	w.changed.Broadcast()
}

// Reset breaks every connection, losing what was stalled, and ends every cut.
func (w *Network) Reset() {
	w.mu.Lock()
	for c := range w.open {
		c.Close()
	}
	w.mu.Unlock()
	w.Heal()
}

func (w *Network) members() []*Node {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clone(w.nodes)
}

func (w *Network) close() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.closed = true
	for c := range w.open {
		c.Close()
	}
	w.changed.Broadcast()
}

// attach puts relays before a node. A node that is not told its peer port takes
// the one after its gossip port, and advertises the same beside the relay's.
func (w *Network) attach(n *Node) {
	w.t.Helper()
	relayIP := NewIP()
	for range 100 {
		own := netip.MustParseAddrPort(FreeAddresses(w.t, n.IP, 1)[0])
		ownPeer := netip.AddrPortFrom(own.Addr(), own.Port()+1)
		if ownPeer.String() == n.Addr || ownPeer.String() == n.AdminAddr || own.String() == n.Addr || own.String() == n.AdminAddr {
			continue
		}
		relay := netip.AddrPortFrom(netip.MustParseAddr(relayIP), own.Port())
		datagrams, err1 := net.ListenUDP("udp", net.UDPAddrFromAddrPort(relay))
		streams, err2 := net.Listen("tcp", relay.String())
		peers, err3 := net.Listen("tcp", netip.AddrPortFrom(relay.Addr(), ownPeer.Port()).String())
		w.t.Cleanup(func() {
			if err1 == nil {
				datagrams.Close()
			}
			for _, l := range []net.Listener{streams, peers} {
				if l != nil {
					l.Close()
				}
			}
		})
		if errors.Join(err1, err2, err3) != nil {
			continue
		}
		n.Gossip = relay.String()
		n.Env = append(n.Env, "TIERCACHE_CLUSTER_LISTEN="+own.String(), "TIERCACHE_CLUSTER_ADVERTISE="+relay.String())
		n.PeerAt = ""
		w.mu.Lock()
		w.nodes = append(w.nodes, n)
		w.mu.Unlock()
		go w.relayDatagrams(datagrams, n, own)
		go w.accept(streams, n, own, false)
		go w.accept(peers, n, ownPeer, true)
		return
	}
	w.t.Fatal("found no two free ports side by side")
}

func (w *Network) relayDatagrams(relay *net.UDPConn, to *Node, target netip.AddrPort) {
	for buffer := make([]byte, 64<<10); ; {
		size, source, err := relay.ReadFromUDPAddrPort(buffer)
		if err != nil {
			return
		}
		w.mu.Lock()
		at := slices.IndexFunc(w.nodes, func(n *Node) bool { return n.IP == source.Addr().Unmap().String() })
		passes := at >= 0 && w.cuts[[2]*Node{w.nodes[at], to}]&GossipTraffic == 0
		w.mu.Unlock()
		if passes {
			datagram := bytes.Clone(buffer[:size])
			time.AfterFunc(w.oneWay(w.members()[at], to), func() {
				_, _ = relay.WriteToUDPAddrPort(datagram, target) // datagrams may be lost
			})
		}
	}
}

func (w *Network) accept(l net.Listener, to *Node, target netip.AddrPort, peerPort bool) {
	for {
		c, err := l.Accept()
		if err != nil {
			return
		}
		go w.relay(c, to, target, peerPort)
	}
}

func (w *Network) relay(caller net.Conn, to *Node, target netip.AddrPort, peerPort bool) {
	defer w.track(caller)()
	from := callerOf(caller, w.members())
	first := make([]byte, 16<<10)
	size, err := caller.Read(first)
	if from == nil || err != nil {
		return // the caller has gone already
	}
	kind := GossipTraffic
	if peerPort {
		// TLS names its protocol in the clear.
		if kind = ControlTraffic; bytes.Contains(first[:size], []byte(gossip.FillProtocol)) {
			kind = FillTraffic
		}
	}
	pass := func() { w.awaitPassage(from, to, kind) }
	delay := func() time.Duration { return w.oneWay(from, to) }
	time.Sleep(3 * delay()) // TCP's handshake, and the first bytes
	pass()
	called, err := net.DialTimeout("tcp", target.String(), 5*time.Second)
	if err != nil {
		return
	}
	defer w.track(called)()
	if _, err := called.Write(first[:size]); err == nil {
		go carry(caller, called, delay, pass)
		carry(called, caller, delay, pass)
	}
}

// track has a connection closed with the network, or by the function returned.
func (w *Network) track(c net.Conn) func() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.open[c] = true; w.closed {
		c.Close()
	}
	return func() {
		c.Close()
		w.mu.Lock()
		defer w.mu.Unlock()
		delete(w.open, c)
	}
}

func (w *Network) awaitPassage(from, to *Node, kind Traffic) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for w.cuts[[2]*Node{from, to}]&kind != 0 && !w.closed {
		w.changed.Wait()
	}
}

// segment is some bytes on their way. The last of a connection may have none.
type segment struct {
	bytes   []byte
	arrives time.Time
}

// carry reads ahead by up to 1 MiB, so that a delay holds each byte back once and does not add up.
func carry(to, from net.Conn, delay func() time.Duration, pass func()) {
	defer to.Close()
	inFlight, ended := make(chan segment, 64), make(chan struct{})
	defer close(ended)
	go func() {
		defer close(inFlight)
		for buffer := make([]byte, 16<<10); ; {
			size, err := from.Read(buffer)
			select {
			case inFlight <- segment{bytes.Clone(buffer[:size]), time.Now().Add(delay())}:
			case <-ended:
				return
			}
			if err != nil {
				return
			}
		}
	}()
	for s := range inFlight {
		time.Sleep(time.Until(s.arrives))
		pass()
		_, err := to.Write(s.bytes)
		if err != nil {
			return
		}
	}
}
