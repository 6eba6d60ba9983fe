package node

import (
	"context"
	"time"
)

// apiGrace lets a management call that is under way get its reply.
const apiGrace = 3 * time.Second

// Drain stops the node. Requests under way get shutdown_timeout to finish, or until ctx ends.
func (n *Node) Drain(ctx context.Context) {
	n.changing.Lock()
	n.draining.Store(true)
	ctx, cancel := context.WithTimeout(ctx, n.shutdownTimeout)
	defer cancel()
	n.changing.Unlock()
	n.log.Info().Msg("draining")

	// Children stop sending misses first. The node stays a member, and so hears
	// of purges, for as long as it may still answer a client.
	if n.cluster != nil {
		n.cluster.SetServing(false)
	}
	n.clients.Shutdown(ctx)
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
