package typed

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"tiercache/admin"
	"tiercache/node/e2e/rig"
)

func TestFileInfoStates(t *testing.T) {
	t.Parallel()
	clock, held := rig.NewClock(), make(chan struct{})
	origin := rig.StartOrigin(t, func(_ http.ResponseWriter, r *http.Request) {
		select {
		case <-held:
		case <-r.Context().Done():
		}
	})
	origin.Clock = clock
	n := rig.Start(t, rig.Options{Clock: clock, Config: rig.Site(origin.Addr, "origin: {receive_timeout: 60}")})
	expect := func(path, state, left string) {
		t.Helper()
		rig.Eventually(t, path+" is "+state+" with "+left, func() bool {
			infos := *rig.AdminJSON[admin.Envelope[[]admin.FileInfo]](n, "/monitoring/fileinfo?url=shop.test"+path).Result
			return len(infos) == 0 && state == "" || len(infos) == 1 && infos[0].State == state && strings.HasSuffix(infos[0].TTLLeft, left)
		})
	}
	done := make(chan rig.Reply, 1)
	go func() { done <- n.Try(http.MethodGet, "/a", "") }()
	expect("/a", "Not Init", " 0 ]")
	close(held)
	<-done
	expect("/a", "Cached", " 1800 ]")
	clock.Advance(100 * time.Second)
	n.Invalidate("expire?url=shop.test/a")
	clock.Advance(7 * time.Second)
	expect("/a", "Cached", " -7 ]")

	origin.Stop()
	expectStatus(t, n.Get("/b"), http.StatusInternalServerError)
	expect("/b", "Error", "")
	clock.Advance(time.Minute)
	expect("/b", "", "")
}

func TestVersionAndAnIdleStandby(t *testing.T) {
	t.Parallel()
	standby := rig.StartOrigin(t, echo).Addr
	n := rig.Start(t, rig.Options{Config: rig.Site(rig.StartOrigin(t, echo).Addr, "origin: {standby: ['"+standby+"']}")})
	type origins struct {
		Origin []struct{ Address2 []map[string]string }
	}
	if got := rig.AdminJSON[origins](n, "/monitoring/origin").Origin[0].Address2[0][standby]; got != "Inactive" {
		t.Errorf("the standby is %s", got)
	}
	if reply := rig.AdminJSON[admin.Envelope[string]](n, "/version"); reply.Version == "" || *reply.Result != reply.Version {
		t.Errorf("got %+v", reply)
	}
}
