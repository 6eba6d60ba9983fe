// Package descriptors shares out the process's file descriptors. The disks and the node's
// own files come first, and connections get the rest, so that no crowd can starve the store.
package descriptors

import (
	"math"
	"syscall"
)

// ownFiles covers the standard streams, the poller, logs while they are reopened, the journal,
// the admin, SNMP and cluster ports, DNS, Sync, and connections that are being turned away.
const ownFiles = 48

// Demand is what a node's settings ask for.
type Demand struct {
	Disks     int // the most files that the store can hold open
	Listeners int
	Clients   int // max_connections
	Clustered bool
	Parent    bool
}

// Budget is how many connections of each kind may be open at once.
type Budget struct {
	Clients, Peers, Admin int
	Shared                int  // clients, and connections to origins and parents, together
	Idle                  int  // upstream connections
	Short                 bool // the limit is below Demand.Full
}

// AdmitsClient reports whether one more fits beside those who are there, and leaves room for its misses.
func (b *Budget) AdmitsClient(clients, upstream int) bool {
	return clients+upstream < b.Shared-b.Shared/16
}

// share is a kind of connection: how many a node cannot do without, and how many it would like.
type share struct{ least, full int }

// at places a share between its two ends, by a fraction from 0 to 1.
func (s share) at(fraction float64) int { return s.least + int(float64(s.full-s.least)*fraction) }

var (
	adminShare      = share{16, 1024}
	idleShare       = share{16, 8192}
	backgroundShare = share{16, 1024} // probes, and fetches that no client waits for
	callShare       = share{32, 1024} // gossip, and control calls to peers
	// Peers are apart from max_connections, so that clients cannot crowd out purges.
	parentPeerShare = share{32, 100_000}
	childPeerShare  = share{32, 4096}
)

const leastClients = 16

// plan gives a budget at a fraction of the way from Least to Full, and the descriptors that it takes.
func (d Demand) plan(fraction float64) (b Budget, total int) {
	clients := min(d.Clients, math.MaxInt32)
	b.Clients = share{min(clients, leastClients), clients}.at(fraction)
	b.Admin, b.Idle = adminShare.at(fraction), idleShare.at(fraction)
	b.Shared = 2*b.Clients + b.Idle + backgroundShare.at(fraction)
	total = ownFiles + d.Disks + d.Listeners
	if d.Clustered {
		total += callShare.at(fraction)
		b.Peers = childPeerShare.at(fraction)
	}
	if d.Clustered && d.Parent {
		b.Peers = parentPeerShare.at(fraction)
		b.Shared += b.Peers
	}
	return b, total + b.Peers + b.Admin + b.Shared
}

// Least is the lowest limit under which the node can work.
func (d Demand) Least() int {
	_, total := d.plan(0)
	return total
}

// Full is the limit under which no connection is given up.
func (d Demand) Full() int {
	_, total := d.plan(1)
	return total
}

// Within shrinks all shares alike until they fit a limit, though not below Least.
func (d Demand) Within(limit int) Budget {
	fraction := float64(limit-d.Least()) / float64(d.Full()-d.Least())
	b, total := d.plan(min(max(fraction, 0), 1))
	b.Shared += max(limit-total, 0) // one HTTP/2 client can need many
	// Most clients are idle or get hits, so they may have more than half.
	b.Clients = min(d.Clients, b.Shared-b.Shared/8)
	b.Short = limit < d.Full()
	return b
}

// RaiseLimit lifts the soft limit to the hard one, and returns the limit that then holds.
func RaiseLimit() int {
	var limit syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) != nil {
		return math.MaxInt32
	}
	err := syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Cur: limit.Max, Max: limit.Max})
	if err == nil {
		limit.Cur = limit.Max
	}
	return int(min(limit.Cur, math.MaxInt32))
}
