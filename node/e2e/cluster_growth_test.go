package e2e

import (
	"fmt"
	"math"
	"net"
	"net/http"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"tiercache/node/config"
	"tiercache/node/e2e/rig"
)

func fetchesUnder(origin *rig.Origin, prefix string, count int) (fetches int) {
	for i := range count {
		fetches += origin.Count(fmt.Sprint(prefix, i))
	}
	return fetches
}

func TestClusterThirdParentTakesAThirdAndSparesTheOrigin(t *testing.T) {
	t.Parallel()
	keys := 900
	if rig.Long() {
		keys = 20000
	}
	origin := rig.StartOrigin(t, clusterSite)
	c := rig.StartCluster(t, 2, 2, rig.Options{Config: rig.Site(origin.Addr, throughParents)})
	load := startSteadyLoad(t, false, c.Children...)
	before := ownersSeenBy(t, c.Children[0], "/set/", keys)
	third := c.Add(config.Parent)
	after := ownersSeenBy(t, c.Children[1], "/set/", keys)
	load.advance()

	moved := 0
	for i := range before {
		if after[i] == third.Name {
			moved++
		} else if after[i] != before[i] {
			t.Fatalf("key %d went from %s to %s", i, before[i], after[i])
		}
	}
	share, again := float64(moved)/float64(keys), fetchesUnder(origin, "/set/", keys)-keys
	t.Logf("of %d keys, %.2f%% moved and %d were fetched again", keys, 100*share, again)
	if announced := memberSeenBy(c.Children[0], third.Name).Share; math.Abs(share-1.0/3) > 0.02 || math.Abs(announced-1.0/3) > 0.02 {
		t.Errorf("%.3f of the keys moved, and the share is given as %.3f", share, announced)
	}
	if again > keys/100 {
		t.Errorf("the origin was asked again for %d of %d", again, keys)
	}
}

func TestClusterWarmUpLendsOnlyFreshCopiesAndKeepsTheirExpiry(t *testing.T) {
	t.Parallel()
	const keys = 20
	clock, origin := rig.NewClock(), rig.StartOrigin(t, clusterSite)
	origin.Clock = clock
	c := rig.StartCluster(t, 1, 2, rig.Options{Config: rig.Site(origin.Addr, throughParents), Clock: clock})
	old, first, second := c.Parents[0], c.Children[0], c.Children[1]
	ownersSeenBy(t, first, "/stale/", keys)
	clock.Advance(30 * time.Minute)
	for _, prefix := range []string{"/fresh/", "/purged/", "/expired/", "/written/"} {
		ownersSeenBy(t, first, prefix, keys)
	}
	first.Invalidate("purge?url=shop.test/purged/*")
	first.Invalidate("expire?url=shop.test/expired/*")
	clock.Advance(31 * time.Minute)
	added := c.Add(config.Parent, "TIERCACHE_CLUSTER_WEIGHT=1000000")
	for i := range keys {
		second.Try(http.MethodPut, fmt.Sprint("/written/", i), "new") // the previous owner hears nothing of it
	}

	for prefix, want := range map[string]int{
		"/fresh/": keys, "/unknown/": keys, "/stale/": 2 * keys, "/purged/": 2 * keys, "/expired/": 2 * keys, "/written/": 3 * keys,
	} {
		if owners := slices.Compact(ownersSeenBy(t, second, prefix, keys)); !slices.Equal(owners, []string{added.Name}) {
			t.Fatalf("%s came from %v", prefix, owners)
		}
		if got := fetchesUnder(origin, prefix, keys); got != want {
			t.Errorf("%s cost the origin %d requests, want %d", prefix, got, want)
		}
	}
	if len(old.Stored("/unknown/0")) > 0 {
		t.Error("the previous owner fetched for the new one")
	}
	clock.Advance(28 * time.Minute)
	added.Expect("/fresh/0", "TCP_HIT", "/fresh/0")
	clock.Advance(time.Minute)
	if added.Get("/fresh/0"); origin.Count("/fresh/0") != 2 {
		t.Error("the borrowed copy outlived the original")
	}
}

func TestClusterParentIsRetiredByItsWeight(t *testing.T) {
	t.Parallel()
	const keys = 60
	origin := rig.StartOrigin(t, clusterSite)
	site := rig.Site(origin.Addr, throughParents)
	c := rig.StartCluster(t, 2, 2, rig.Options{Config: site})
	staying, retiring := c.Parents[0], c.Parents[1]
	ownersSeenBy(t, c.Children[0], "/set/", keys)
	retiring.Reload(site + "cluster: {weight: 0.001}\n")
	for _, n := range c.Nodes() {
		rig.Eventually(t, n.Name+" knows the weight", func() bool { return memberSeenBy(n, retiring.Name).Share < 0.01 })
	}
	left := slices.DeleteFunc(ownersSeenBy(t, c.Children[1], "/set/", keys), func(name string) bool { return name == staying.Name })
	if len(left) > 1 || origin.Total() != keys {
		t.Errorf("%d keys have not moved, and the origin got %d requests", len(left), origin.Total())
	}
}

func TestClusterChildJoinsByNameBeforeItsSeedRuns(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, clusterSite)
	site := rig.Site(origin.Addr, throughParents) + "cluster: {network: wan}\n"
	seed := rig.New(t, rig.Options{Name: "parent-1", Config: site, Secret: rig.Secret, Env: []string{"TIERCACHE_CLUSTER_ADVERTISE=localhost"}})
	ports := rig.FreeAddresses(t, "127.0.0.1", 2)
	seed.Gossip, seed.PeerAt = ports[0], ports[1]
	_, port, _ := net.SplitHostPort(seed.Gossip)
	child := rig.New(t, rig.Options{Name: "child-1", Role: config.Child, Config: site, Secret: rig.Secret, Join: []string{"localhost:" + port}})
	child.Launch()
	child.AwaitLog("cannot join yet")
	seed.Launch()
	awaitServingEverywhere(t, seed, child)
	if got := parentAsked(child.Expect("/a", "TCP_MISS", "/a").Header); got != seed.Name {
		t.Errorf("the answer came through %q", got)
	}
}

func TestClusterFlagsDifferingSettings(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, clusterSite)
	c := rig.StartCluster(t, 1, 2, rig.Options{Config: rig.Site(origin.Addr)})
	odd := c.Children[1]
	awaitFlagged := func(want string) {
		t.Helper()
		for _, n := range c.Nodes() {
			rig.Eventually(t, fmt.Sprintf("%s flags %q", n.Name, want), func() bool {
				var flagged []string
				for _, m := range n.Members() {
					if m.SettingsDiffer {
						flagged = append(flagged, m.Name)
					}
				}
				return strings.Join(flagged, " ") == want
			})
		}
	}
	awaitFlagged("")
	odd.Reload(rig.Site(origin.Addr, "key: {case_sensitive: off}"))
	awaitFlagged(odd.Name)
	c.Parents[0].AwaitLog("settings differ")
	status, _ := exec.Command(rig.Binary(t), "status", "--admin", c.Parents[0].AdminAddr).CombinedOutput()
	if !regexp.MustCompile(odd.Name + ".*settings differ").Match(status) {
		t.Errorf("status does not flag %s:\n%s", odd.Name, status)
	}
	odd.Reload(rig.Site(origin.Addr, "ttl: {res4xx: 1}"))
	awaitFlagged("")
}

func TestClusterRollingRestartFailsNoRequest(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, clusterSite)
	c := rig.StartCluster(t, 2, 2, rig.Options{Config: rig.Site(origin.Addr, throughParents)})
	before := ownersSeenBy(t, c.Children[0], "/kept/", 40)
	load := startSteadyLoad(t, true, c.Children...)
	rounds := 1
	if rig.Long() {
		rounds = 5
	}
	for _, n := range slices.Repeat(c.Nodes(), rounds) {
		n.Stop()
		n.Start() // an operator waits for /readyz and for nothing else
	}
	load.advance()
	c.AwaitAgreement()
	if after := ownersSeenBy(t, c.Children[1], "/kept/", 40); !slices.Equal(after, before) || fetchesUnder(origin, "/kept/", 40) != 40 {
		t.Errorf("40 objects cost %d fetches; their owners were %v and are %v", fetchesUnder(origin, "/kept/", 40), before, after)
	}
}
