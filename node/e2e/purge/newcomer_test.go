package purge

import (
	"path/filepath"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

const briefRetention = "TIERCACHE_CLUSTER_PURGE_RETENTION=1s"

func awaitPruned(t *testing.T, n *rig.Node) {
	t.Helper()
	rig.Eventually(t, n.Name+" prunes its journal", func() bool {
		files, _ := filepath.Glob(filepath.Join(n.DataDir(), "journal", "purge-*"))
		return len(files) == 0
	})
}

// awaitCompared waits until each node has all that the others have, by way of a purge that must reach them.
func awaitCompared(t *testing.T, nodes ...*rig.Node) {
	t.Helper()
	began := time.Now()
	for _, n := range nodes {
		invalidateAt(t, n, "purge?url=shop.test/nothing", nodes...)
	}
	for _, n := range nodes {
		awaitCaughtUp(t, n)
		rig.Eventually(t, n.Name+" compares journals", func() bool {
			return time.Since(began).Seconds()-n.Metric("tiercache_purge_contact_age_seconds") > 2
		})
	}
}

func TestOnlyANewcomerWithAPastLosesAnything(t *testing.T) {
	t.Parallel()
	// Each gives the newcomer purges that the cluster has never had.
	purgeAndPrune := func(t *testing.T, n *rig.Node) {
		invalidateAt(t, n, "hardpurge?url=shop.test/*")
		awaitPruned(t, n)
	}
	restartWith := func(n *rig.Node, seed string) {
		n.Stop()
		n.Env, n.Join = nil, []string{seed}
		n.Start()
	}
	withPeer := func(t *testing.T, n *rig.Node) *rig.Node {
		peer := rig.Start(t, rig.Options{Name: "its-peer", Secret: rig.Secret, Config: n.Config, Join: []string{n.Gossip}})
		invalidateAt(t, n, "purge?url=shop.test/nothing", peer)
		return peer
	}
	for name, arrive := range map[string]func(t *testing.T, n *rig.Node, seed string){
		"it ran alone": func(t *testing.T, n *rig.Node, seed string) {
			purgeAndPrune(t, n)
			restartWith(n, seed)
		},
		"it ran alone and has pruned nothing": func(t *testing.T, n *rig.Node, seed string) {
			n.Stop()
			n.Env = nil
			n.Start()
			invalidateAt(t, n, "hardpurge?url=shop.test/*")
			restartWith(n, seed)
		},
		"it runs alone and joins by a reload": func(t *testing.T, n *rig.Node, seed string) {
			purgeAndPrune(t, n)
			n.Reload(n.Config + "cluster: {join: [" + seed + "]}\n")
		},
		"it comes from another cluster": func(t *testing.T, n *rig.Node, seed string) {
			peer := withPeer(t, n)
			purgeAndPrune(t, n)
			peer.Kill()
			restartWith(n, seed)
		},
		"it is the last of another cluster and joins by a reload": func(t *testing.T, n *rig.Node, seed string) {
			withPeer(t, n).Stop()
			purgeAndPrune(t, n)
			n.Reload(n.Config + "cluster: {join: [" + seed + "]}\n")
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := startShop(t)
			c := rig.StartCluster(t, 2, 0, rig.Options{Config: rig.Site(s.Addr) + "cluster: {warmup: 0}\n"})
			for _, n := range c.Parents {
				stock(n, "/kept")
			}
			newcomer := rig.Start(t, rig.Options{Name: "newcomer", Secret: rig.Secret, Config: rig.Site(s.Addr), Env: []string{briefRetention}})
			arrive(t, newcomer, c.Parents[0].Gossip)
			s.publish()
			awaitCompared(t, c.Parents[0], c.Parents[1], newcomer)
			for _, n := range c.Parents {
				n.Expect("/kept", hit, "v1")
			}
		})
	}
}

func TestNewcomerDoesNotServeWhatTheClusterHasPurged(t *testing.T) {
	t.Parallel()
	s := startShop(t)
	newcomer := rig.Start(t, rig.Options{Name: "newcomer", Secret: rig.Secret, Config: rig.Site(s.Addr)})
	stock(newcomer, "/purged")
	newcomer.Stop()
	c := rig.StartCluster(t, 2, 0, rig.Options{Config: rig.Site(s.Addr), Env: []string{briefRetention}})
	s.publish()
	invalidateAt(t, c.Parents[0], "hardpurge?url=shop.test/purged", c.Parents[1])
	for _, n := range c.Parents {
		awaitPruned(t, n)
	}
	newcomer.Join = []string{c.Parents[0].Gossip}
	if r := firstResponse(t, newcomer, "/purged"); r.Body != "v2" {
		t.Fatalf("its first answer is %q", r.Body)
	}
}

func TestRestoredBackupResetsOnlyItself(t *testing.T) {
	t.Parallel()
	_, c, _ := parents(t, 2, "purge_retention: 1h")
	member, restored := c.Parents[0], c.Parents[1]
	restored.Stop()
	editState(t, restored.DataDir(), "alive", `"`+time.Now().Add(-2*time.Hour).Format(time.RFC3339)+`"`)
	editState(t, restored.DataDir(), "floors", `[{"issuer": "7", "seq": 3}]`) // from before the member was set up
	restored.Start()
	awaitCompared(t, member, restored)
	member.Expect("/kept", hit, "v1")
	restored.Expect("/kept", miss, "v2")
}

func TestHalvesThatMeetAfterTheRetentionRevalidate(t *testing.T) {
	t.Parallel()
	s, c, network := parents(t, 4, "purge_retention: 3s, purge_timeout: 500ms")
	stockUnchanged(c.Parents...)
	halves := [][]*rig.Node{c.Parents[:2], c.Parents[2:]}
	for _, one := range halves[0] {
		for _, other := range halves[1] {
			network.Cut(one, other, rig.ControlTraffic)
			network.Cut(other, one, rig.ControlTraffic)
		}
	}
	s.publish()
	invalidateAt(t, halves[0][0], "hardpurge?url=shop.test/purged", halves[0]...)
	invalidateAt(t, halves[1][0], "hardpurge?url=shop.test/kept", halves[1]...)
	for _, n := range c.Parents {
		awaitPruned(t, n)
	}
	network.Reset()
	for _, n := range c.Parents {
		n.AwaitLog("the peers no longer have some purges")
	}
	awaitCompared(t, c.Parents...)
	for _, n := range c.Parents {
		expectBody(t, n, "/purged", "v3")
		expectBody(t, n, "/kept", "v3")
		n.Expect(unchanged, confirmed, "v1")
	}
}
