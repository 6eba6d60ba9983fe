//go:build soak

package soak

import (
	"math/rand/v2"
	"net/http"
	"time"

	"tiercache/node/e2e/rig"
)

// fault does one thing to the cluster and undoes it. Children, one parent and one origin always stay up.
func (s *soak) fault(random *rand.Rand, turn int) string {
	parent, node := s.cluster.Parents[1+random.IntN(parents-1)], s.cluster.Nodes()[random.IntN(parents+children)]
	lasts := func() { time.Sleep(time.Duration(1+random.IntN(12)) * time.Second) }
	switch turn % 6 {
	case 0:
		parent.Kill()
		lasts()
		parent.Start()
		return "parents killed"
	case 1:
		origin := s.origins[random.IntN(len(s.origins))]
		origin.Stop()
		lasts()
		origin.Start()
		return "origins stopped"
	case 2:
		parent.Pause()
		lasts()
		parent.Resume()
		return "parents paused"
	case 3:
		disk := []string{"a", "b"}[random.IntN(2)]
		s.command(node, "/command/unmount?disk="+node.Dir+"/"+disk)
		lasts()
		s.command(node, "/command/mount?disk="+node.Dir+"/"+disk)
		return "disks swapped"
	case 4:
		parent.Stop()
		parent.Start()
		return "parents restarted"
	}
	for _, n := range s.cluster.Nodes() {
		s.command(n, "/conf/reload")
	}
	return "reloads of every node"
}

func (s *soak) command(n *rig.Node, target string) {
	if reply := n.Admin(target); reply.Status != http.StatusOK {
		s.t.Errorf("%s %s: %s", n.Name, target, reply.Body)
	}
}
