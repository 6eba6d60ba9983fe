package node

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"slices"

	"tiercache/admin/metrics"
	"tiercache/admin/stats"
	"tiercache/node/config"
	"tiercache/tier/vhost"
)

// startHistory samples the counters until the node closes.
func (n *Node) startHistory() *stats.History {
	history := stats.NewHistory(func() []stats.Counters {
		all := []stats.Counters{n.tier.Unrouted()}
		for _, v := range n.router.Vhosts() {
			all = append(all, v.Counters)
		}
		return all
	})
	ctx, stop := context.WithCancel(context.Background())
	n.onClose(stop)
	go history.Run(ctx)
	return history
}

func (n *Node) metrics(c *config.Config) http.Handler {
	return metrics.Handler(metrics.Env{
		Name: c.Name, Role: c.Role, Version: n.env.Version,
		Connections: n.clients.Connections, MaxConnections: func() int { return n.budget.Load().Clients },
		NotReady: n.NotReady, Vhosts: n.router.Vhosts, Unrouted: n.tier.Unrouted(), EmptyHanded: n.tier.EmptyHanded(),
		Store: n.store, Purge: n.purge.Stats, Cluster: n.cluster, Parents: n.parents, Notices: n.tier.Notices(), DroppedLines: n.files.dropped.Load,
		Certificates: n.certificateFigures, ReloadRefused: n.reloadRefused.Load,
	})
}

// Problems describes what needs an operator, though the node serves on.
func (n *Node) Problems() (problems []string) {
	for _, d := range n.store.Disks() {
		if d.NoRoom {
			problems = append(problems, fmt.Sprintf("the file system of disk %s is full", d.Path))
		}
	}
	if n.journal.Failing() {
		problems = append(problems, "cannot write its purge journal, so acknowledges no purge")
	}
	if n.isStranded() {
		problems = append(problems, "has no parent, and cannot ask the origin itself")
	}
	if n.reloadRefused.Load() {
		problems = append(problems, "its latest reload was refused; its log says why")
	}
	return problems
}

// isStranded reports whether some vhost's misses have nowhere to go.
func (n *Node) isStranded() bool {
	if n.cluster == nil || n.started.Role != config.Child || len(n.cluster.View().Placement.Holders) > 0 {
		return false
	}
	return slices.ContainsFunc(n.router.Vhosts(), func(v *vhost.Vhost) bool {
		return v.Distribution && (!v.OriginFallback || len(v.Origin.Addresses) == 0)
	})
}

// listenSNMP gives nil when the agent is off.
func (n *Node) listenSNMP(address string) (*net.UDPConn, error) {
	if address == "" {
		return nil, nil
	}
	conn, err := net.ListenPacket("udp", address)
	if err != nil {
		return nil, fmt.Errorf("admin.snmp.listen: %w", err)
	}
	n.onClose(func() { conn.Close() })
	return conn.(*net.UDPConn), nil
}
