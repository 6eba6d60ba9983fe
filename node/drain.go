package node

import (
	"context"
	"time"

	"tiercache/node/systemd"
)

// apiGrace lets a management call that is under way get its reply.
const apiGrace = 3 * time.Second

// Withdraw tells load balancers and children to send the node no more, while it serves whatever
// still comes. It gives shutdown_delay, the time that they should have before Drain.
func (n *Node) Withdraw() time.Duration {
	n.changing.Lock()
	defer n.changing.Unlock()
	already := n.withdrawn.Swap(true)
	if !already {
		n.notify(systemd.Stopping)
	}
	// The node stays a member, and so hears of purges, for as long as it may still answer a client.
	if !already && n.cluster != nil {
		n.cluster.SetServing(false)
	}
	if !already && n.shutdownDelay > 0 {
		n.log.Info().Stringer("shutdown_delay", n.shutdownDelay).Msg("no longer ready; serving on before the drain")
	}
	return n.shutdownDelay
}

// Drain stops the node. Requests under way get shutdown_timeout to finish, or until ctx ends.
func (n *Node) Drain(ctx context.Context) {
	n.Withdraw()
	n.changing.Lock()
	n.draining.Store(true)
	ctx, cancel := context.WithTimeout(ctx, n.shutdownTimeout)
	defer cancel()
	n.changing.Unlock()
	n.log.Info().Msg("draining")

	n.acme.Close() // an order needs the ports
	n.clients.Shutdown(ctx)
	n.api.EndTails()
	if n.cluster != nil {
		n.cluster.Leave()
		n.peers.Shutdown(ctx)
	}
	grace, cancelGrace := context.WithTimeout(ctx, apiGrace)
	defer cancelGrace()
	if n.apiServer.Shutdown(grace) != nil {
		n.apiServer.Close()
	}
	n.close()
	n.log.Info().Msg("stopped")
	n.mainLog.Close()
}
