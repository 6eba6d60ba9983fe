package node

import (
	"cmp"
	"fmt"
	"io/fs"
	"os"

	"tiercache/node/config"
	"tiercache/node/descriptors"
	"tiercache/node/memory"
	"tiercache/store"
	"tiercache/tier/units"
	"tiercache/tier/upstream"
)

// checkDescriptors refuses to start a node whose disks would leave it no connections.
func (n *Node) checkDescriptors(c *config.Config) error {
	n.demand = descriptors.Demand{
		Disks: c.Store.Descriptors(), Listeners: c.ClientSockets(), Clients: c.MaxConnections,
		Clustered: c.Clustered(), Parent: c.Role == config.Parent,
	}
	if limit := descriptors.RaiseLimit(); limit < n.demand.Least() {
		return fmt.Errorf("the descriptor limit is %d, and store.disks can come to need %d: raise it (ulimit -n, LimitNOFILE) to at least %d, or to %d for all of max_connections",
			limit, n.demand.Disks, n.demand.Least(), n.demand.Full())
	}
	return nil
}

// budgetConnections shares out the descriptors that the disks leave. The limit may have changed since the start.
func (n *Node) budgetConnections(maxConnections int) {
	demand, limit := n.demand, descriptors.RaiseLimit()
	demand.Clients = maxConnections
	budget := demand.Within(limit)
	former := n.budget.Swap(&budget)
	n.clients.SetMaxConnections(budget.Clients)
	if n.peers != nil {
		n.peers.SetMaxConnections(budget.Peers)
	}
	upstream.LimitConnections(budget.Shared, budget.Idle, n.clients.ConnectionCounter())
	if budget.Short && (former == nil || *former != budget) {
		n.log.Warn().Int("limit", limit).Int("needed", demand.Full()).Int("clients", budget.Clients).Int("peers", budget.Peers).
			Msg("the descriptor limit allows fewer connections than max_connections; raise it (ulimit -n, LimitNOFILE)")
	}
}

// clientsPressed reports whether idle clients should make way.
func (n *Node) clientsPressed() bool {
	budget := n.budget.Load()
	return n.store.Emergency() || n.outOfDescriptors() || budget != nil && budget.Short && n.clients.Connections() >= budget.Clients
}

func (n *Node) outOfDescriptors() bool {
	budget := n.budget.Load()
	return budget != nil && !budget.AdmitsClient(n.clients.Connections(), upstream.OpenConnections())
}

// storeOptions are the store's settings, with a store.memory that nobody chose fitted to the memory limit.
func (n *Node) storeOptions(c *config.Config) store.Options {
	options := c.Store
	limit, limited := memory.Limit(cmp.Or[fs.FS](n.env.Root, os.DirFS("/")))
	if !limited {
		return options
	}
	if c.MemoryByDefault {
		options.Memory = memory.Fit(options, limit)
	}
	size, needed := units.FormatSize(options.Memory), memory.Footprint(options)
	if needed > limit {
		n.log.Warn().Str("store.memory", size).Str("limit", units.FormatSize(limit)).Str("needed", units.FormatSize(needed)).
			Msg("store.memory does not fit in the memory limit; the node may be killed once its cache is full")
	} else if options.Memory < c.Store.Memory {
		n.log.Info().Str("store.memory", size).Str("limit", units.FormatSize(limit)).Msg("store.memory is not set, and follows the memory limit")
	}
	return options
}
