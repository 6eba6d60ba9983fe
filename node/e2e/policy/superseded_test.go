package policy

import (
	"net/http"
	"testing"

	"tiercache/node/e2e/rig"
)

func TestACopyGoesWhenItsSuccessorDoesNotFit(t *testing.T) {
	t.Parallel()
	s := newSite(t, false)
	n := rig.Start(t, rig.Options{Clock: s.clock, Config: rig.Site(s.origin.Addr, "ttl: {refresh_expired: off}") +
		"store: {disks: [{path: " + t.TempDir() + ", size: 16MiB}]}"})
	s.serve(200, "old", tenSeconds)
	n.Get("/a")
	s.wait(10)
	body := rig.Text("large", 10<<20)
	s.inHalves(body, false, true).open()
	n.Expect("/a", hit, "old")
	rig.Eventually(t, "the old copy is given up", func() bool { return len(n.Stored("/a")) == 0 })
	n.Expect("/a", miss, body)
}

func TestACopyGoesWhenItsSuccessorFindsNoMemory(t *testing.T) {
	t.Parallel()
	s := newSite(t, false)
	s.Node = rig.Start(t, rig.Options{Clock: s.clock, Config: rig.Site(s.origin.Addr, longOriginTimeout, "ttl: {refresh_expired: off}") +
		"store: {memory: 4MiB, emergency_mode: false}"})
	s.serve(200, "old", tenSeconds)
	s.Get("/a")
	body := rig.Text("large", 1<<20)
	s.inHalves(body, true, true)
	for _, target := range []string{"/takes-a-buffer", "/takes-the-last"} {
		_, leave := s.begin(target)
		defer leave()
	}
	rig.Eventually(t, "every buffer is in use", func() bool { return s.Metric(`tiercache_store_memory_bytes{use="buffers"}`) == 2<<20 })
	s.wait(10)
	s.inHalves(body, true, true) // the refresh cannot end, and has no client to hold memory for
	s.Expect("/a", hit, "old")
	rig.Eventually(t, "the old copy is given up", func() bool { return len(s.Stored("/a")) == 0 })
	s.serve(200, body, tenSeconds)
	s.Expect("/a", miss, body)
	s.Expect("/a", hit, body)
}

// No refresh runs behind a request that stores nothing, so such requests alone would get the old entry for ever.
func TestRefreshExpiredOffIsNotForARequestThatStoresNothing(t *testing.T) {
	bothWays(t, func(_ *testing.T, s *site) {
		s.serve(200, "old", tenSeconds)
		s.Get("/a")
		s.wait(10)
		s.serve(200, "new", tenSeconds)
		s.Expect("/a", refMiss, "new", "Cache-Control: no-store")
	}, "ttl: {refresh_expired: off}")
}

func TestASlowFillDoesNotReplaceALaterAnswer(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		old := rig.Text("old", 1000)
		rest := s.inHalves(old, true, true, "Cache-Control", "max-age=60")
		finish, _ := s.begin("/a")
		s.wait(1)
		s.serve(200, "new", "Cache-Control: max-age=60")
		s.Expect("/a", miss, "new", "Cache-Control: no-cache")
		rest.open()
		isWhole(t, finish(), old)
		for _, n := range s.nodes() {
			n.Expect("/a", hit, "new")
		}
	}, strict, longOriginTimeout)
}

func TestWhatWasWrittenToIsNoFallbackUnderRFC9111(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		s.serve(200, "old", tenSeconds)
		s.Get("/a")
		equal(t, "the write", s.Try(http.MethodDelete, "/a", "").Status, 200)
		s.origin.Stop()
		equal(t, "result", s.Get("/a").Result(), failed)
	}, strict)
}
