package gossip

import (
	"net/netip"
	"time"

	"github.com/hashicorp/memberlist"
)

// delegate is what memberlist calls. It only records what it hears and wakes the loop:
// blocking here stalls gossip, and calling memberlist deadlocks.
type delegate struct{ *Cluster }

func (d delegate) NodeMeta(int) []byte {
	d.mu.Lock()
	defer d.mu.Unlock()
	return encode(d.self.Meta)
}

func (d delegate) GetBroadcasts(int, int) [][]byte { return nil }

func (d delegate) NotifyJoin(node *memberlist.Node) { d.NotifyUpdate(node) }

func (d delegate) NotifyUpdate(node *memberlist.Node) {
	p, err := profileOf(node)
	d.take("a node's metadata", err, func(now time.Time) {
		if p.Instance == d.self.Instance {
			d.listed = p.Meta.Revision
		} else {
			d.roster.alive(p, now)
		}
	})
}

func (d delegate) NotifyLeave(node *memberlist.Node) {
	p, err := profileOf(node)
	d.take("a node's metadata", err, func(now time.Time) { d.roster.gone(p.identity, now) })
}

func profileOf(node *memberlist.Node) (profile, error) {
	ip, _ := netip.AddrFromSlice(node.Addr)
	return decodeProfile(node.Name, netip.AddrPortFrom(ip.Unmap(), node.Port), node.Meta)
}

func (d delegate) NotifyMsg(data []byte) {
	n, err := decodeDatagram(data)
	d.take("a datagram", err, func(now time.Time) { d.readDatagram(n, now) })
}

func (d delegate) LocalState(bool) []byte {
	d.mu.Lock()
	defer d.mu.Unlock()
	now := time.Now()
	out := report{From: d.self.identity, Age: d.age(now), Live: []presence{d.self.presence(now)}}
	d.roster.describe(&out, now)
	return encode(out)
}

// MergeRemoteState comes after memberlist has merged the live nodes, so a node
// that counts as joined from here on knows all that the other knew.
func (d delegate) MergeRemoteState(data []byte, _ bool) {
	in, err := decodeReport(data)
	d.take("a node's state", err, func(now time.Time) {
		if in.From.Instance == d.self.Instance {
			return
		}
		d.search.contacted = true
		d.roster.merge(in, now, d.options.ForgetAfter)
		if in.From.Name == d.self.Name {
			d.resolveConflict(in, now)
		} else {
			d.search.met = true
		}
	})
}

// take applies a message under the lock, unless it could not be read.
func (d delegate) take(what string, unreadable error, apply func(now time.Time)) {
	if unreadable != nil {
		if d.throttle.allow("unreadable") {
			d.log.Warn().Err(unreadable).Msgf("ignoring %s that this version cannot read", what)
		}
		return
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	apply(time.Now())
	d.poke()
}
