package origin

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

func TestSessionPrefersAnIdleConnection(t *testing.T) {
	a, b := newBackend(t, "a"), newBackend(t, "b")
	r := newRig(t, a.addr, b.addr)
	r.options.Balance = Session
	r.start().expectResponses("a a a a")
	held, err := r.Fetch(t.Context(), get("/"))
	equal(t, "error", err, nil)
	defer held.Body.Close()
	r.expectResponses("b b")

	r.options.ReuseTimeout = 0
	r.start().expectResponses("a a b b")
	equal(t, "idle", r.Status().Counters.IdleConnections, 0)
}

func TestIdleConnectionsCloseAfterReuseTimeout(t *testing.T) {
	a := newBackend(t, "a")
	r := newRig(t, a.addr)
	r.options.ReuseTimeout = 50 * time.Millisecond
	r.start().expectResponses("a")
	eventually(t, "the connection closes", func() bool { return a.open.Load() == 0 })
}

func TestHashMovesOnlyAFailedAddressesKeys(t *testing.T) {
	a, b, c, s := newBackend(t, "a"), newBackend(t, "b"), newBackend(t, "c"), newBackend(t, "s")
	placement := func(r *rig) (owners string) {
		for key := range 150 {
			req := get("/")
			req.Hash = uint64(key + 1)
			owners += r.fetchBody(req)
			r.wait(0)
		}
		return owners
	}
	r := newRig(t, a.addr, b.addr, c.addr)
	r.options.Balance, r.options.Standby = Hash, []string{s.addr}
	healthy := placement(r.start())
	for _, name := range []string{"a", "b", "c"} {
		equal(t, "a fair share for "+name, strings.Count(healthy, name) > 15, true)
	}
	r.options.Addresses = []string{c.addr, a.addr, b.addr}
	equal(t, "in another order", placement(r.start()), healthy)

	a.down.Store(true)
	equal(t, "with the standby", placement(r), strings.ReplaceAll(healthy, "a", "s"))
	s.down.Store(true)
	for i, owner := range placement(r) {
		equal(t, fmt.Sprint("key ", i, " stays or is spread"), byte(owner) == healthy[i] || healthy[i] == 'a' && strings.ContainsRune("bc", owner), true)
	}
	a.down.Store(false)
	r.wait(50)
	equal(t, "after recovery", placement(r), healthy)
}
