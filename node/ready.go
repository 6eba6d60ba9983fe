package node

import (
	"time"

	"tiercache/node/systemd"
)

// joinTimeout is how long a node that finds nobody to join keeps from being ready.
const joinTimeout = 5 * time.Second

// becomeReady waits until the node has joined and caught up, or has given up on
// that, and has loaded its disks. It then lets children send it their misses.
func (n *Node) becomeReady() {
	if n.cluster != nil && !n.purge.WasLastMember() {
		n.awaitJoin()
	}
	n.acme.CatchUp()
	if err := n.purge.AwaitLoad(); err != nil {
		n.fail(err)
		return
	}
	select {
	case <-n.purge.Ready():
	case <-n.stopped:
	}
	n.changing.Lock()
	defer n.changing.Unlock()
	if n.cluster != nil && !n.withdrawn.Load() {
		n.cluster.SetServing(true)
	}
	n.serving.Store(true)
	if !n.withdrawn.Load() {
		n.notify(systemd.Ready)
	}
}

func (n *Node) awaitJoin() {
	giveUp := time.After(joinTimeout)
	for changed := n.cluster.Changed(); !n.cluster.Joined(); changed = n.cluster.Changed() {
		select {
		case <-changed:
		case <-giveUp:
			n.log.Warn().Msg("no other node answers yet; serving alone and still trying to join")
			return
		case <-n.stopped:
			return
		}
	}
}

// ServingMembers counts the nodes that this one knows to be ready, itself included.
func (n *Node) ServingMembers() int {
	count := 0
	if n.cluster == nil {
		return 1
	}
	for _, m := range n.cluster.View().Members {
		if m.Serving {
			count++
		}
	}
	return count
}
