package edge

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"tiercache/admin"
	"tiercache/node/e2e/rig"
)

func withdraw(t *testing.T, n *rig.Node) {
	t.Helper()
	n.Signal(syscall.SIGTERM)
	rig.Eventually(t, n.Name+" is not ready", func() bool { return n.Admin("/readyz").Status == http.StatusServiceUnavailable })
}

func TestANodeServesAsUsualDuringTheShutdownDelay(t *testing.T) {
	onBothRoutes(t, func(t *testing.T, tiers int) {
		origin := startHeld(t)
		n := startRoute(t, tiers, rig.Options{Config: rig.Site(origin.Addr, longTimeout) + "shutdown_delay: 1h\nshutdown_timeout: 5m\n"})
		kept := rig.Dial(t, n.Addr, nil)
		kept.Send(head("GET /a")).Expect(http.StatusOK)
		for _, node := range n.nodes {
			withdraw(t, node)
			node.Signal(syscall.SIGHUP)
			node.AwaitLog(`"reloaded"`)
		}
		for range 2 {
			kept.Send(head("GET /a")).Expect(http.StatusOK)
		}
		must(t, expectReply(n.secure.try(http.MethodGet, "/b", ""), "/b"))
		if report := n.nodes[0].Invalidate("hardpurge?url=shop.test/a"); report.Partial {
			t.Errorf("the purge was partial: %+v", report)
		}
		if via := n.Expect("/a", "TCP_MISS", "/a").Header.Get("Via"); strings.Count(via, "1.1") != tiers || origin.Count("/a") != 2 {
			t.Errorf("after a purge it came by way of %q, and has been fetched %d times", via, origin.Count("/a"))
		}

		download := beginHeld(t, n.Open, "/held")
		n.Signal(syscall.SIGINT)
		awaitRefusal(t, n.Addr)
		close(origin.release)
		must(t, expectReply(download(), "second"))
		if code := n.ExitCode(); code != 0 {
			t.Errorf("exit status %d", code)
		}
	})
}

func TestTheDrainFollowsTheDelayThatWasLastLoaded(t *testing.T) {
	t.Parallel()
	site := rig.Site(rig.StartOrigin(t, shop).Addr)
	n := rig.Start(t, rig.Options{Config: site})
	n.Reload(site + "shutdown_delay: 1s\n")
	began := time.Now()
	n.Stop()
	if took := time.Since(began); took < time.Second {
		t.Errorf("it was gone after %s", took)
	}
}

func TestASignalDuringTheDrainStopsTheNodeAtOnce(t *testing.T) {
	t.Parallel()
	for _, delay := range []string{"0", "1h"} {
		n := rig.Start(t, rig.Options{Config: rig.Site(startHeld(t).Addr, longTimeout) + "shutdown_timeout: 1h\nshutdown_delay: " + delay + "\n"})
		download := beginHeld(t, n.Open, "/held")
		withdraw(t, n)
		if delay != "0" {
			n.Signal(syscall.SIGTERM)
		}
		awaitRefusal(t, n.Addr)
		n.Stop()
		if r := download(); r.Err == nil {
			t.Errorf("the download ended cleanly with %q", r.Body)
		}
	}
}

func TestAParentHandsItsKeysOverDuringTheDelay(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, shop)
	c := rig.StartCluster(t, 2, 1, rig.Options{Config: rig.Site(origin.Addr) + "shutdown_delay: 1h\n"})
	leaving, staying, child, target := c.Parents[0], c.Parents[1], c.Children[0], "/a"
	rig.Eventually(t, "a key of the leaving parent is found", func() bool {
		target += "a"
		return strings.Contains(child.Get(target).Header.Get("Via"), leaving.Name)
	})
	withdraw(t, leaving)
	for _, n := range []*rig.Node{staying, child} {
		rig.Eventually(t, n.Name+" has heard", func() bool {
			return slices.ContainsFunc(n.Members(), func(m admin.Member) bool { return m.Name == leaving.Name && !m.Serving })
		})
	}
	for i := range 20 {
		via := child.Get(fmt.Sprint("/new", i)).Header.Get("Via")
		if strings.Contains(via, leaving.Name) {
			t.Fatalf("a miss went by way of %q", via)
		}
	}
	must(t, expectReply(staying.Get(target), target))
	if origin.Count(target) != 1 {
		t.Error("the new owner did not warm up from the leaving one")
	}
}
