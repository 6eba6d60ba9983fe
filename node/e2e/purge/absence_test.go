package purge

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func copyOf(t *testing.T, dir string) string {
	image := t.TempDir()
	check(t, os.CopyFS(image, os.DirFS(dir)))
	return image
}

func replaceData(t *testing.T, n *rig.Node, image string) {
	check(t, os.RemoveAll(n.DataDir()))
	check(t, os.CopyFS(n.DataDir(), os.DirFS(image)))
}

// editState replaces one field of a stopped node's state.json with some JSON.
func editState(t *testing.T, dataDir, field, value string) {
	path := filepath.Join(dataDir, "journal", "state.json")
	data, err := os.ReadFile(path)
	check(t, err)
	var state map[string]json.RawMessage
	check(t, json.Unmarshal(data, &state))
	state[field] = json.RawMessage(value)
	data, err = json.Marshal(state)
	check(t, err)
	check(t, os.WriteFile(path, data, 0o600))
}

// forgetPeers makes a data directory look like that of a node that ran on its own.
func forgetPeers(t *testing.T, dataDir string) { editState(t, dataDir, "peers", "null") }

// firstResponse launches a node and asks it as soon as it listens, ready or not.
func firstResponse(t *testing.T, n *rig.Node, target string) (r rig.Reply) {
	n.Launch()
	rig.Eventually(t, n.Name+" answers", func() bool { r = n.Try(http.MethodGet, target, ""); return r.Err == nil })
	return r
}

// expectKept waits for catching up itself, since on a loaded machine a node may become ready before that.
func expectKept(t *testing.T, n *rig.Node) {
	t.Helper()
	awaitCaughtUp(t, n)
	n.Expect("/kept", hit, "v1")
}

// parents starts nodes that each fetch for themselves, and has them all store /purged and /kept on disk.
func parents(t *testing.T, count int, cluster string) (*shop, *rig.Cluster, *rig.Network) {
	s := startShop(t)
	c, network := rig.StartRelayedCluster(t, count, 0, rig.Options{Config: rig.Site(s.Addr) + "cluster: {warmup: 0, " + cluster + "}\n"})
	for _, n := range c.Parents {
		stock(n, "/purged", "/kept")
	}
	s.publish()
	return s, c, network
}

func TestNodeThatWasDownCatchesUpWithoutTheIssuer(t *testing.T) {
	t.Parallel()
	_, c, _ := parents(t, 3, "purge_timeout: 30s")
	issuer, absent := c.Parents[0], c.Parents[2]
	absent.Stop()
	invalidateAt(t, issuer, "purge?url=shop.test/purged", c.Parents[1])
	issuer.Kill()
	if r := firstResponse(t, absent, "/purged"); r.Body != "v2" {
		t.Fatalf("its first answer is %q", r.Body)
	}
	expectKept(t, absent)
}

func TestNodeRevalidatesEverythingWhenNoPeerRemembersItsAbsence(t *testing.T) {
	t.Parallel()
	_, c, _ := parents(t, 2, "purge_timeout: 30s")
	issuer, absent := c.Parents[0], c.Parents[1]
	absent.Stop()
	invalidateAt(t, issuer, "purge?url=shop.test/purged")
	issuer.Kill()
	check(t, os.RemoveAll(issuer.DataDir()))
	issuer.Start()
	joins := strings.Count(absent.Log(), "member joined")
	absent.Launch()
	rig.Eventually(t, "it meets the stranger", func() bool { return strings.Count(absent.Log(), "member joined") > joins })
	absent.Kill() // a start that is cut short must not count as having caught up
	if r := firstResponse(t, absent, "/purged"); r.Body != "v2" {
		t.Fatalf("its first answer is %q", r.Body)
	}
	absent.AwaitLog("no peer knows what was purged")
	awaitCaughtUp(t, absent)
	absent.Expect("/kept", refetched, "v2")
}

func TestNewNodeSpeaksForTheClusterThatItJoined(t *testing.T) {
	t.Parallel()
	_, c, _ := parents(t, 2, "purge_timeout: 30s")
	issuer, absent := c.Parents[0], c.Parents[1]
	absent.Stop()
	invalidateAt(t, issuer, "purge?url=shop.test/purged")
	c.Add("parent")
	issuer.Kill()
	if r := firstResponse(t, absent, "/purged"); r.Body != "v2" {
		t.Fatalf("its first answer is %q", r.Body)
	}
	expectKept(t, absent)
}

func TestNodeDiesDuringAStreamOfPurges(t *testing.T) {
	t.Parallel()
	s := startShop(t)
	c := rig.StartCluster(t, 2, 0, rig.Options{Config: rig.Site(s.Addr) + "cluster: {warmup: 0, purge_timeout: 200ms}\n"})
	issuer, victim := c.Parents[0], c.Parents[1]
	const objects = 60
	for i := range objects {
		stock(victim, fmt.Sprint("/", i))
	}
	stock(victim, "/kept")
	victim.Stop() // so that the kill loses none of them
	victim.Start()
	c.AwaitAgreement()
	s.publish()

	var next, partial atomic.Int64
	replies := make(chan rig.Reply, objects)
	for range 6 {
		go func() {
			for i := next.Add(1) - 1; i < objects; i = next.Add(1) - 1 {
				if i == objects/2 {
					victim.Kill()
				}
				replies <- issuer.TryAdmin(fmt.Sprint("/command/purge?url=shop.test/", i))
			}
		}()
	}
	for range objects {
		switch r := <-replies; {
		case r.Status == http.StatusAccepted && envelopeOf(t, r).Status == "PARTIAL":
			partial.Add(1)
		case r.Status != http.StatusOK:
			t.Fatalf("a call got %d %s %v", r.Status, r.Body, r.Err)
		}
	}
	if partial.Load() == 0 {
		t.Fatal("no call said that a node was missing")
	}
	if r := firstResponse(t, victim, fmt.Sprint("/", objects-1)); r.Body != "v2" {
		t.Fatalf("its first answer is %q", r.Body)
	}
	for i := range objects {
		expectBody(t, victim, fmt.Sprint("/", i), "v2")
	}
	expectKept(t, victim)
}

func TestAcknowledgedPurgeOutlivesAKill(t *testing.T) {
	t.Parallel()
	s := startShop(t)
	n := rig.Start(t, rig.Options{Config: rig.Site(s.Addr) + unhurried})
	stock(n, "/url", "/dir/a", "/t?Cache-Tag=t", "/kept")
	n.Stop()
	// A power cut would lose the marks and keep the journal. Putting the disk back does the same.
	disk := filepath.Join(n.DataDir(), "cache")
	unmarked := copyOf(t, disk)
	n.Start()
	s.publish()
	for _, call := range []string{"purge?url=shop.test/url", "expire?url=shop.test/dir/*", "hardpurge?tag=t"} {
		n.Invalidate(call)
	}
	n.Kill()
	check(t, os.RemoveAll(disk))
	check(t, os.CopyFS(disk, os.DirFS(unmarked)))
	n.Start()
	n.Expect("/url", refetched, "v2")
	n.Expect("/dir/a", refetched, "v2")
	n.Expect("/t?Cache-Tag=t", miss, "v2")
	n.Expect("/kept", hit, "v1")
}

func TestWholeClusterRestartsAndKeepsItsObjects(t *testing.T) {
	t.Parallel()
	_, c, _ := parents(t, 3, "purge_timeout: 30s")
	c.Parents[0].Stop()
	c.Parents[1].Stop()
	invalidateAt(t, c.Parents[2], "purge?url=shop.test/purged")
	c.Parents[2].Stop()
	c.Parents[2].Launch()
	c.Parents[1].Launch()
	if r := firstResponse(t, c.Parents[0], "/purged"); r.Body != "v2" {
		t.Fatalf("the first answer is %q", r.Body)
	}
	c.AwaitAgreement()
	for _, n := range c.Parents {
		expectBody(t, n, "/purged", "v2")
		expectKept(t, n)
	}
}

func TestNodeThatCannotCatchUpDoubtsWhatItHeldUntilItHas(t *testing.T) {
	t.Parallel()
	s, c, network := parents(t, 2, "purge_timeout: 30s")
	peer, lonely := c.Parents[0], c.Parents[1]
	lonely.Stop()
	invalidateAt(t, peer, "purge?url=shop.test/purged")
	network.Isolate(lonely, rig.AllTraffic)
	lonely.Start()
	lonely.Expect("/purged", refetched, "v2")
	lonely.Expect("/purged", hit, "v2")
	// The peer is running, and gossip has not told this process of it.
	if report := lonely.Invalidate("purge?url=shop.test/other"); report.HTTPStatus != http.StatusAccepted || len(report.Nodes) != 2 || acked(report, peer) {
		t.Fatalf("a call that cannot have reached the peer: %+v", report)
	}
	s.Stop()
	if r := lonely.Get("/kept"); r.Status == http.StatusOK {
		t.Fatalf("an old copy is used as a fallback: %q", r.Body)
	}
	network.Heal()
	rig.Eventually(t, "what was kept is used again", func() bool { r := lonely.Get("/kept"); return r.Result() == hit && r.Body == "v1" })
}

func TestCutOffNodeCatchesUpThroughAOneWayLink(t *testing.T) {
	t.Parallel()
	_, c, network := parents(t, 4, "purge_timeout: 500ms")
	issuer, witness, deaf, mute := c.Parents[0], c.Parents[1], c.Parents[2], c.Parents[3]
	network.Isolate(deaf, rig.ControlTraffic)
	network.Isolate(mute, rig.ControlTraffic)
	if report := invalidateAt(t, issuer, "purge?url=shop.test/purged", witness); report.HTTPStatus != http.StatusAccepted || acked(report, deaf) {
		t.Fatalf("%+v", report)
	}
	deaf.Expect("/purged", hit, "v1")
	issuer.Kill()
	network.Mend(deaf, witness)
	network.Mend(witness, mute)
	for _, n := range []*rig.Node{deaf, mute} {
		rig.Eventually(t, n.Name+" catches up", func() bool { return n.Get("/purged").Body == "v2" })
		n.Expect("/kept", hit, "v1")
	}
}

func TestNodeAwayForLongerThanTheRetentionDropsEverything(t *testing.T) {
	t.Parallel()
	_, c, _ := parents(t, 2, "purge_retention: 1h")
	n := c.Parents[1]
	n.Stop()
	editState(t, n.DataDir(), "alive", `"`+time.Now().Add(-61*time.Minute).Format(time.RFC3339)+`"`)
	n.Start()
	n.AwaitLog("away for longer than cluster.purge_retention")
	n.Expect("/kept", miss, "v2")
}

func TestNodeCutOffForLongerThanTheRetentionDropsEverything(t *testing.T) {
	t.Parallel()
	_, c, network := parents(t, 2, "purge_retention: 1s, purge_timeout: 500ms")
	issuer, n := c.Parents[0], c.Parents[1]
	network.Cut(n, issuer, rig.ControlTraffic)
	network.Cut(issuer, n, rig.ControlTraffic)
	invalidateAt(t, issuer, "purge?url=shop.test/purged")
	rig.Eventually(t, "the journal is pruned", func() bool {
		files, _ := filepath.Glob(filepath.Join(issuer.DataDir(), "journal", "purge-*"))
		return len(files) == 0
	})
	network.Reset() // or the push that was stalled would still arrive
	n.AwaitLog("the peers no longer have some purges")
	rig.Eventually(t, "it drops what it held", func() bool { return n.Get("/kept").Body == "v2" })
	expectBody(t, n, "/purged", "v2")
	issuer.Expect("/kept", hit, "v1")
}

func TestWipedOrClonedIssuerIsStillHeard(t *testing.T) {
	t.Parallel()
	s, c, _ := parents(t, 3, "purge_timeout: 30s")
	original, clone, listener := c.Parents[0], c.Parents[1], c.Parents[2]
	purgeThrough := func(issuer *rig.Node) {
		t.Helper()
		s.publish()
		invalidateAt(t, issuer, "purge?url=shop.test/purged", c.Parents...)
		for _, n := range c.Parents {
			expectBody(t, n, "/purged", fmt.Sprint("v", s.published.Load()+1))
		}
	}
	restart := func(n *rig.Node, image string) {
		n.Stop()
		replaceData(t, n, image)
		n.Start()
		c.AwaitAgreement()
	}
	purgeThrough(original)
	original.Stop()
	image := copyOf(t, original.DataDir())
	original.Start()
	c.AwaitAgreement()
	purgeThrough(original)

	restart(clone, image)
	expectBody(t, clone, "/purged", fmt.Sprint("v", s.published.Load()+1))
	purgeThrough(clone)
	purgeThrough(original)

	restart(original, t.TempDir())
	purgeThrough(original)
	purgeThrough(clone)
	listener.Expect("/kept", hit, "v1")
}

func TestDiskOutlivingItsDataDirStartsEmpty(t *testing.T) {
	t.Parallel()
	s := startShop(t)
	n := rig.Start(t, rig.Options{Inside: true, Config: rig.Site(s.Addr) + fmt.Sprintf("store: {disks: [{path: %q, size: 16MiB}]}\n", t.TempDir())})
	stock(n, "/a")
	s.publish()
	n.Stop()
	n.Start()
	n.Expect("/a", hit, "v1")
	n.Stop()
	check(t, os.RemoveAll(n.DataDir()))
	n.Start()
	n.Expect("/a", miss, "v2")
}

func TestFreshnessDropsOldObjectsAtStart(t *testing.T) {
	t.Parallel()
	s, clock := startShop(t), rig.NewClock()
	s.Clock = clock
	n := rig.Start(t, rig.Options{Clock: clock, Config: rig.Site(s.Addr, `ttl: {custom: ["/*, 1000000"]}`) + "store: {freshness: 2}\n"})
	stock(n, "/old", "/validated")
	clock.Advance(36 * time.Hour)
	stock(n, "/new")
	n.Invalidate("expire?url=shop.test/validated")
	n.Expect("/validated", confirmed, "v1")
	clock.Advance(13 * time.Hour)
	s.publish()
	n.Expect("/old", hit, "v1")
	n.Stop()
	n.Start()
	n.Expect("/old", miss, "v2")
	n.Expect("/new", hit, "v1")
	n.Expect("/validated", hit, "v1")
}
