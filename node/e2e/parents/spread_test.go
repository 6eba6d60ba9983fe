package parents

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"tiercache/node/config"
	"tiercache/node/e2e/rig"
)

func TestBypassedRequestsAreSpreadByWeight(t *testing.T) {
	t.Parallel()
	s := startSite(t)
	c := rig.StartCluster(t, 3, 1, rig.Options{Config: s.config()})
	heavy, standby := c.Add(config.Parent, "TIERCACHE_CLUSTER_WEIGHT=3"), c.Add(config.Parent, "TIERCACHE_CLUSTER_STANDBY=on")
	counts := map[string]int{}
	for range 600 {
		counts[via(c.Children[0].Try(http.MethodPost, "/graphql", "{}"))]++
	}
	for _, parent := range c.Parents {
		least, most := 50, 150 // over five standard deviations, as below
		switch parent {
		case heavy:
			least, most = 230, 370
		case standby:
			least, most = 0, 0
		}
		if got := counts[parent.Name]; got < least || got > most {
			t.Errorf("%s got %d of 600: %v", parent.Name, got, counts)
		}
	}
}

func TestTheOwnerHearsOfAWriteThroughAnotherParent(t *testing.T) {
	t.Parallel()
	for _, link := range []string{"whole", "cut between the parents"} {
		t.Run(link, func(t *testing.T) {
			t.Parallel()
			s := startSite(t)
			c, network := rig.StartRelayedCluster(t, 2, 1, rig.Options{Config: s.config()})
			child, owner, other := c.Children[0], c.Parents[0], c.Parents[1]
			keys := keysOf(child, owner, rig.Host, 4)
			written, kept := keys[:3], keys[3]
			s.first(func(w http.ResponseWriter, _ *http.Request) {
				w.Header().Set("Location", "http://"+rig.Host+keys[1])
				w.Header().Set("Content-Location", keys[2])
			})
			if link != "whole" {
				network.Cut(other, owner, rig.FillTraffic|rig.ControlTraffic)
			}
			child.Expect(kept, "TCP_MISS", "v0")
			const notices = 5
			for elsewhere, writes := 0, 0; elsewhere < notices; writes++ {
				if writes == 100 {
					t.Fatal("the writes are not spread")
				}
				for _, target := range written {
					if r := child.Get(target); r.Body != s.page() {
						t.Fatalf("%s is %q, want %q (%s)", target, r.Body, s.page(), r.Header.Get("Cache-Status"))
					}
				}
				r := child.Try(http.MethodPost, keys[0], "")
				if via(r) == other.Name {
					elsewhere++
				}
				if told := r.Header.Get("Tiercache-Told"); told != "" {
					t.Errorf("the client got Tiercache-Told: %s", told)
				}
			}
			owner.Expect(kept, "TCP_HIT", "v0")
			if got := owner.Metric("tiercache_write_notices_total"); got != notices {
				t.Errorf("the owner was told %v times of %d writes", got, notices)
			}
		})
	}
}

func TestWritesToWhatIsNotStoredLeaveTheJournalsAlone(t *testing.T) {
	t.Parallel()
	s := startSite(t)
	c := rig.StartCluster(t, 2, 1, rig.Options{Config: s.config()})
	for range 40 {
		c.Children[0].Try(http.MethodPost, "/graphql", "{}")
	}
	for _, n := range c.Nodes() {
		if got := n.Metric("tiercache_purge_applied_total"); got != 0 {
			t.Errorf("%s has journalled %v invalidations", n.Name, got)
		}
	}
}

func TestWarmUpDoesNotBorrowWhatWasWrittenThroughAnotherParent(t *testing.T) {
	t.Parallel()
	s := startSite(t)
	c := rig.StartCluster(t, 2, 1, rig.Options{Config: rig.Site(s.Addr)})
	child, previous := c.Children[0], map[string]string{}
	for i := range 120 {
		target := fmt.Sprint("/key/", i)
		previous[target] = via(child.Expect(target, "TCP_MISS", "v0"))
	}
	owner, atRisk := c.Add(config.Parent), 0
	for target, lender := range previous {
		if ownerOf(child, rig.Host, target) != owner.Name {
			continue
		}
		if carrier := via(child.Try(http.MethodPut, target, "")); carrier != owner.Name && carrier != lender {
			atRisk++
		}
		if r := child.Get(target); r.Body != s.page() {
			t.Errorf("%s is %q, want %q (%s)", target, r.Body, s.page(), r.Header.Get("Cache-Status"))
		}
	}
	if atRisk == 0 {
		t.Error("every write passed the owner or the previous one")
	}
}

func TestABusyURLThatIsNeverStoredIsSpreadUntilItCanBe(t *testing.T) {
	t.Parallel()
	s := startSite(t)
	c := rig.StartCluster(t, 3, 1, rig.Options{Config: s.config()})
	child, owner := c.Children[0], c.Parents[0]
	target := keysOf(child, owner, rig.Host, 1)[0]
	s.first(func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Cache-Control", "private") })
	asked := map[string]bool{}
	rig.Eventually(t, "every parent is asked", func() bool {
		asked[via(child.Get(target))] = true
		return len(asked) == len(c.Parents)
	})

	s.before.Store(nil)
	child.Expect(target, "TCP_MISS", "v0")
	child.Expect(target, "TCP_HIT", "v0")
	for _, parent := range c.Parents[1:] {
		if len(parent.Stored(target)) > 0 {
			t.Errorf("%s has stored a key whose writes it does not hear of", parent.Name)
		}
	}
	child.Invalidate("hardpurge?url=" + rig.Host + target)
	if r := child.Get(target); via(r) != owner.Name {
		t.Errorf("it still comes through %s", via(r))
	}
}

func TestAParentThatWasAwayHearsOfTheWritesMeanwhile(t *testing.T) {
	t.Parallel()
	for _, absence := range []string{"restart", "cut"} {
		t.Run(absence, func(t *testing.T) {
			t.Parallel()
			s := startSite(t)
			c, network := rig.StartRelayedCluster(t, 2, 1, rig.Options{Config: s.config()})
			child, owner := c.Children[0], c.Parents[0]
			keys := keysOf(child, owner, rig.Host, 4)
			for _, target := range keys {
				owner.Expect(target, "TCP_MISS", "v0")
			}
			if absence == "restart" {
				owner.Stop()
			} else {
				network.Isolate(owner, rig.FillTraffic|rig.ControlTraffic)
			}
			s.first(func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Location", keys[0]) })
			for _, target := range keys[1:3] {
				rig.Eventually(t, "a write succeeds", func() bool { return child.Try(http.MethodPut, target, "").Status == http.StatusOK })
			}
			if absence == "restart" {
				owner.Start()
			}
			network.Heal()
			(&misses{t: t, child: child}).awaitReturn(owner)
			child.Expect(keys[0], "TCP_MISS", s.page())
			rig.Eventually(t, "the owner has heard of all", func() bool {
				return owner.Get(keys[1]).Body == s.page() && owner.Get(keys[2]).Body == s.page()
			})
			owner.Expect(keys[3], "TCP_HIT", "v0")
		})
	}
}

func TestTheWriterSeesThePageThatItIsRedirectedToOrHasMoved(t *testing.T) {
	t.Parallel()
	s := startSite(t)
	s.first(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPost {
			w.Header().Set("Location", strings.TrimSuffix(r.URL.Path, "/comments")+"#latest")
			w.WriteHeader(http.StatusSeeOther)
		}
	})
	child := rig.StartCluster(t, 3, 1, rig.Options{Config: s.config()}).Children[0]
	for i := range 30 {
		post := fmt.Sprint("/post/", i)
		child.Expect(post, "TCP_MISS", s.page())
		child.Try(http.MethodPost, post+"/comments", "")
		child.Expect(post, "TCP_REF_MISS", s.page())
		child.Try("MOVE", post+".draft", "", "Destination: http://"+rig.Host+post)
		child.Expect(post, "TCP_REF_MISS", s.page())
	}
}

func TestTheOnlyParentHearsOfAWriteThatWentRoundIt(t *testing.T) {
	t.Parallel()
	s := startSite(t)
	c := rig.StartCluster(t, 1, 1, rig.Options{Config: rig.Site(s.Addr)})
	child, parent := c.Children[0], c.Parents[0]
	child.Expect("/a", "TCP_MISS", "v0")
	parent.Stop()
	rig.Eventually(t, "a write succeeds", func() bool { return child.Try(http.MethodPut, "/a", "").Status == http.StatusOK })
	parent.Start()
	(&misses{t: t, child: child}).awaitReturn(parent)
	child.Expect("/a", "TCP_REF_MISS", s.page())
}

func TestAParentThatOnceStoodInHearsOfWrites(t *testing.T) {
	t.Parallel()
	s := startSite(t)
	c := rig.StartCluster(t, 3, 1, rig.Options{Config: s.config()})
	child, owner := c.Children[0], c.Parents[0]
	keys := keysOf(child, owner, rig.Host, 12)
	owner.Stop()
	for _, target := range keys {
		child.Expect(target, "TCP_MISS", "v0")
	}
	owner.Start()
	(&misses{t: t, child: child}).awaitReturn(owner)
	for _, target := range keys {
		child.Try(http.MethodPut, target, "")
	}
	owner.Stop()
	for _, target := range keys {
		child.Expect(target, "TCP_REF_MISS", s.page())
	}
}

func TestAParentThatWakesSendsNoWriteThatWasGivenUp(t *testing.T) {
	t.Parallel()
	s := startSite(t)
	c := rig.StartCluster(t, 1, 1, rig.Options{Config: rig.Site(s.Addr)})
	child, parent := c.Children[0], c.Parents[0]
	const writers = 8
	putTogether := func(target string, size int) {
		var all sync.WaitGroup
		for i := range writers { // some bodies fit the sender's socket buffer, but not the receiver's
			all.Go(func() { child.Try(http.MethodPut, target, strings.Repeat("a", 1+i*size)) })
		}
		all.Wait()
	}
	// Each writer gets a connection of its own, which the paused parent's kernel then takes a write on.
	together, allHere := context.WithTimeout(t.Context(), 5*time.Second)
	defer allHere()
	s.first(func(http.ResponseWriter, *http.Request) {
		if s.version.Load() >= writers {
			allHere()
		}
		<-together.Done()
	})
	putTogether("/warm", 0)
	s.before.Store(nil)
	parent.Freeze()
	putTogether("/a", 40_000)
	given := s.Count("/a")
	parent.Resume()
	(&misses{t: t, child: child}).awaitReturn(parent)
	if got := s.Count("/a"); got != given {
		t.Errorf("the origin has had %d writes, and %d before the parent woke", got, given)
	}
}

func TestAParentThatWakesEndsNoUploadThatWasGivenUp(t *testing.T) {
	t.Parallel()
	begun, ended := make(chan struct{}, 1), make(chan error, 1)
	origin := rig.StartOrigin(t, func(_ http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPut {
			_, _ = io.CopyN(io.Discard, r.Body, 75_000)
			begun <- struct{}{}
			_, err := io.Copy(io.Discard, r.Body)
			ended <- err
		}
	})
	c := rig.StartCluster(t, 1, 1, rig.Options{Config: rig.Site(origin.Addr)})
	client := rig.Dial(t, c.Children[0].Addr, nil)
	client.Send("PUT /a HTTP/1.1\r\nHost: " + rig.Host + "\r\nContent-Length: 80000\r\n\r\n" + strings.Repeat("a", 75_000))
	select {
	case <-begun:
	case <-time.After(rig.Timeout):
		t.Fatal("the upload does not reach the origin")
	}
	c.Parents[0].Freeze()
	failed := client.Send(strings.Repeat("a", 5000)).Reply().Status != http.StatusOK
	c.Parents[0].Resume()
	select {
	case err := <-ended:
		if !failed || err == nil {
			t.Errorf("the upload failed: %t; the origin's read ended with %v", failed, err)
		}
	case <-time.After(rig.Timeout):
		t.Error("the origin still waits for the upload")
	}
}
