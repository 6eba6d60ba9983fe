package purge

import (
	"fmt"
	"net/http"
	"testing"

	"tiercache/node/e2e/rig"
)

func TestPurgeOvertakesAnAnswerInFlight(t *testing.T) {
	t.Parallel()
	s := startShop(t)
	c := rig.StartCluster(t, 1, 2, rig.Options{Config: rig.Site(s.Addr, "origin: {receive_timeout: 60}") + unhurried, Inside: true})
	child, round := c.Children[0], 0
	for _, moment := range []string{"before the head", "mid-body", "before a 304"} {
		for _, command := range []string{"purge", "expire", "hardpurge"} {
			for _, kind := range []string{"url=shop.test/%d?Cache-Tag=t%[1]d", "url=shop.test/%d?*", "tag=t%d"} {
				for _, askMeanwhile := range []bool{false, true} {
					round++
					target := fmt.Sprintf("/%d?Cache-Tag=t%[1]d", round)
					t.Log(moment, command, kind, askMeanwhile)
					if moment == "before a 304" {
						stock(child, target)
						child.Invalidate("expire?url=shop.test" + target)
					}
					g, first := s.holdNext(t, moment == "mid-body"), make(chan rig.Reply, 1)
					go func() { first <- child.Try(http.MethodGet, target, "") }()
					<-g.reached
					s.publish()
					want := fmt.Sprint("v", round+1)
					c.Parents[0].Invalidate(command + "?" + fmt.Sprintf(kind, round))

					late := make(chan rig.Reply, 2)
					if askMeanwhile {
						for _, n := range c.Children {
							go func() { late <- n.Try(http.MethodGet, target, "") }()
						}
						// Before the head nobody knows a response's tags, so requests wait for it.
						if kind[0] != 't' || moment == "mid-body" {
							rig.Eventually(t, "later requests pass the old fetch", func() bool { return len(late) == 2 })
						}
					}
					g.open()
					if r := <-first; r.Status != http.StatusOK || r.Err != nil {
						t.Fatalf("the request from before the purge: %d %v", r.Status, r.Err)
					}
					for i := 0; askMeanwhile && i < 2; i++ {
						if r := <-late; r.Body != want {
							t.Fatalf("a request after the purge got %q (%s), want %s", r.Body, r.Header.Get("Cache-Status"), want)
						}
					}
					for _, n := range c.Nodes() {
						expectBody(t, n, target, want)
					}
				}
			}
		}
	}
}

func TestChildDoesNotRefillFromAParentThatMissedThePurge(t *testing.T) {
	t.Parallel()
	s := startShop(t)
	c, network := rig.StartRelayedCluster(t, 1, 1, rig.Options{Config: rig.Site(s.Addr) + soonGiveUp})
	parent, child := c.Parents[0], c.Children[0]
	stock(child, "/purge", "/expire", "/hardpurge")
	stock(parent, "/only-there")
	network.Isolate(parent, rig.ControlTraffic)
	s.publish()
	for _, call := range []string{"purge?url=shop.test/purge|/only-there", "expire?url=shop.test/expire", "hardpurge?url=shop.test/hardpurge"} {
		if report := invalidateAt(t, child, call); report.HTTPStatus != http.StatusAccepted || !report.Partial || acked(report, parent) {
			t.Fatalf("%s: %+v", call, report)
		}
	}
	parent.Expect("/purge", hit, "v1")
	for _, path := range []string{"/purge", "/expire", "/hardpurge", "/only-there"} {
		expectBody(t, child, path, "v2")
		child.Expect(path, hit, "v2")
	}
}

// The parent's new process lacks what the old one confirmed, and the child has not noticed the change.
func TestChildDoesNotTakeARestartedParentAtItsOldWord(t *testing.T) {
	t.Parallel()
	s := startShop(t)
	c, network := rig.StartRelayedCluster(t, 1, 1, rig.Options{Config: rig.Site(s.Addr) + unhurried})
	parent, child := c.Parents[0], c.Children[0]
	stock(child, "/a")
	parent.Stop()
	image := copyOf(t, parent.DataDir())
	forgetPeers(t, image)
	parent.Start()
	c.AwaitAgreement()

	s.publish()
	child.Invalidate("hardpurge?url=shop.test/a")
	stock(child, "/confirms")
	network.Isolate(parent, rig.ControlTraffic|rig.GossipTraffic)
	parent.Kill()
	replaceData(t, parent, image)
	parent.Launch()
	rig.Eventually(t, "the parent serves its old copy", func() bool { return parent.Try(http.MethodGet, "/a", "").Body == "v1" })
	expectBody(t, child, "/a", "v2")
}

func TestNewParentDoesNotWarmUpFromOneThatMissedThePurge(t *testing.T) {
	t.Parallel()
	s := startShop(t)
	c, network := rig.StartRelayedCluster(t, 1, 0, rig.Options{Config: rig.Site(s.Addr) + soonGiveUp})
	var paths []string
	for i := range 24 {
		paths = append(paths, fmt.Sprint("/purged/", i))
	}
	stock(c.Parents[0], paths...)
	newcomer := c.Add("parent")
	network.Isolate(newcomer, rig.ControlTraffic)
	s.publish()
	invalidateAt(t, newcomer, "purge?url=shop.test/purged/*")
	for _, path := range paths {
		expectBody(t, newcomer, path, "v2")
	}
}
