package e2e

import (
	"errors"
	"net/http"
	"sync"
	"syscall"
	"testing"

	"tiercache/node/e2e/rig"
)

// A browser tries the next address after a refusal, but shows an error for a
// connection that was accepted and then reset.
func TestClusterNodeOnlyRefusesOrAnswersAcrossRestarts(t *testing.T) {
	t.Parallel()
	restarts := 2
	if rig.Long() {
		restarts = 40
	}
	origin := rig.StartOrigin(t, clusterSite)
	n := rig.Start(t, rig.Options{Config: rig.Site(origin.Addr)})
	for range restarts {
		n.Stop()
		var clients sync.WaitGroup
		for range 2 {
			clients.Go(func() {
				r := n.Try(http.MethodGet, "/a", "", "Connection: close")
				for errors.Is(r.Err, syscall.ECONNREFUSED) && t.Context().Err() == nil {
					r = n.Try(http.MethodGet, "/a", "", "Connection: close")
				}
				if r.Body != "/a" {
					t.Errorf("while the node started: %d, %v", r.Status, r.Err)
				}
			})
		}
		t.Cleanup(clients.Wait)
		n.Start()
		clients.Wait()
	}
}
