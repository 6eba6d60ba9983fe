package parent

import (
	"fmt"
	"net"
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"tiercache/tier/peerproto"
	"tiercache/tier/upstream"
)

// clock moves only when a test or a responder says so.
type clock struct{ elapsed atomic.Int64 }

func (c *clock) now() time.Time          { return time.Unix(1e9, c.elapsed.Load()) }
func (c *clock) advance(d time.Duration) { c.elapsed.Add(int64(d)) }

func (c *clock) setup() setup {
	return setup{timing: func(pace *timing) { pace.now, pace.late = c.now, 100*time.Millisecond }}
}

// takes is a parent whose responses take so long, and say that.
func (c *clock) takes(d time.Duration, says peerproto.Health, body string) responder {
	return func(conn net.Conn, req *http.Request) bool {
		c.advance(d)
		return reply(http.StatusOK, string(says.Append(nil)), body)(conn, req)
	}
}

// timedCluster has parents with the given lags.
func timedCluster(t *testing.T, lags map[string]time.Duration) (*clock, *node, map[string]*node) {
	c := new(clock)
	var names []string
	for name := range lags {
		names = append(names, name)
	}
	child, parents := cluster(t, c.setup(), names...)
	for name, lag := range lags {
		parents[name].respondWith(c.takes(lag, peerproto.Health{}, name))
	}
	return c, child, parents
}

func (n *node) askEach(rounds int, owners ...string) {
	for range rounds {
		for _, owner := range owners {
			n.fetchAndSettle(n.request(owner))
		}
	}
}

// fetchAndSettle waits out the pings that the fetch sets off. Were the clock to move during one, its parent would seem slow.
func (n *node) fetchAndSettle(req *upstream.Request) string {
	got := n.fetch(req)
	for _, pe := range n.current().peers {
		eventually(n.t, "a ping", func() bool { return !pe.sampling.Load() })
	}
	return got
}

const prompt, stalled = time.Millisecond, 500 * time.Millisecond

func TestSlowParentReturnsOnlyAfterSpacedTrials(t *testing.T) {
	t.Parallel()
	c, child, parents := timedCluster(t, map[string]time.Duration{"a": stalled, "b": prompt})
	child.askEach(8, "a", "b")
	req := child.request("a")
	expect(t, fmt.Sprint(child.PassedOver()), "[{a slow }]")
	expect(t, child.fetchAndSettle(req), "b")

	c.advance(firstPause)
	expect(t, child.fetchAndSettle(req), "a")
	c.advance(firstPause)
	expect(t, child.fetchAndSettle(req), "b") // the pause has doubled

	parents["a"].respondWith(c.takes(prompt, peerproto.Health{}, "a"))
	c.advance(firstPause)
	for range promptTrials - 1 {
		expect(t, child.fetchAndSettle(req), "a")
		expect(t, child.fetchAndSettle(req), "b")
		c.advance(trialSpacing)
	}
	expect(t, child.fetchAndSettle(req), "a")
	expect(t, fmt.Sprint(child.PassedOver()), "[]")
}

func TestSlowParentIsFoundWhileOnlyItsKeysAreWanted(t *testing.T) {
	t.Parallel()
	_, child, _ := timedCluster(t, map[string]time.Duration{"a": stalled, "b": prompt})
	eventually(t, "b's turn", func() bool { return child.fetchAndSettle(child.request("a")) == "b" })
}

func TestWhatIsNoSlownessOfOneParent(t *testing.T) {
	t.Parallel()
	t.Run("all are slow", func(t *testing.T) {
		_, child, _ := timedCluster(t, map[string]time.Duration{"a": stalled, "b": stalled / 4})
		child.askEach(30, "a", "b")
		expect(t, fmt.Sprint(child.PassedOver()), "[]")
	})
	t.Run("it has the misses", func(t *testing.T) {
		c, child, parents := timedCluster(t, map[string]time.Duration{"a": prompt, "b": prompt})
		parents["a"].respondWith(c.takes(stalled+prompt, peerproto.Health{Waited: stalled}, "a"))
		child.askEach(30, "a", "b")
		expect(t, fmt.Sprint(child.PassedOver()), "[]")
	})
	t.Run("it stalls now and then", func(t *testing.T) {
		c, child, _ := timedCluster(t, map[string]time.Duration{"a": stalled, "b": prompt})
		for range 30 {
			child.askEach(1, "a", "b", "b")
			c.advance(3 * time.Second)
		}
		expect(t, fmt.Sprint(child.PassedOver()), "[]")
	})
}

func TestOnePauseIsOneStall(t *testing.T) {
	t.Parallel()
	var l lags
	now := time.Unix(1e9, 0)
	for i := range 100 {
		l.add(time.Duration(i+1)*50*time.Millisecond, 100*time.Millisecond, now)
	}
	if got := l.read(now); got.stalls != 1 || got.stalled < 4.99 || got.stalled > 5.01 || got.suspect() {
		t.Errorf("a pause of 5 s: %+v", got)
	}
}

func TestAtMostHalfArePassedOverForSlowness(t *testing.T) {
	t.Parallel()
	_, child, parents := timedCluster(t, map[string]time.Duration{"a": prompt, "b": prompt, "c": prompt, "d": prompt})
	peers := child.current().peers
	peers["a"].passOver(charge{reason: Slow})
	peers["b"].passOver(charge{SlowOrigin, "shop.test"})
	peers["c"].passOver(charge{reason: Slow})
	expect(t, fmt.Sprint(child.PassedOver()), "[{a slow } {b slow-origin shop.test}]")

	parents["d"].cluster.SetServing(false)
	child.awaitServing(4)
	if got := child.PassedOver(); len(got) != 1 {
		t.Errorf("of three parents: %v", got)
	}
}

func TestChargeLapsesWithoutTraffic(t *testing.T) {
	t.Parallel()
	c, child, _ := timedCluster(t, map[string]time.Duration{"a": prompt, "b": prompt})
	child.current().peers["a"].passOver(charge{reason: Emergency})
	c.advance(lapse)
	expect(t, fmt.Sprint(child.PassedOver()), "[{a emergency }]")
	c.advance(time.Second)
	expect(t, fmt.Sprint(child.PassedOver()), "[]")
}

func TestPostIsNotRepeatedIfTheOriginMayHaveIt(t *testing.T) {
	t.Parallel()
	child, parents := cluster(t, setup{}, "a", "b")
	trouble := peerproto.Health{Trouble: peerproto.OriginUnreachable, Makeshift: true}
	parents["a"].respondWith(reply(http.StatusBadGateway, string(trouble.Append(nil))+"Tiercache-Failure: receive-timeout 0\r\n", "a"))
	req := child.request("a")
	req.Method = http.MethodPost
	expect(t, child.fetch(req), "a")
	req.Method = http.MethodGet
	expect(t, child.fetch(req), "b")
}

func TestWarmUpPassesOverAPreviousOwnerThatLimps(t *testing.T) {
	t.Parallel()
	for reason, says := range map[Reason]peerproto.Health{Slow: {}, Emergency: {Waited: stalled, Trouble: peerproto.Emergency}} {
		t.Run(string(reason), func(t *testing.T) {
			t.Parallel()
			c, previous := new(clock), launch(t, "a", nil, setup{})
			previous.respondWith(c.takes(stalled, says, "a"))
			owner := launch(t, "b", previous, c.setup())
			owner.awaitServing(2)
			borrows := func() bool {
				resp, responded := owner.FetchPrevious(t.Context(), owner.request("b"))
				return responded && bodyOf(resp) == "a"
			}
			eventually(t, "the end of borrowing", func() bool { return !borrows() })
			expect(t, fmt.Sprint(owner.PassedOver()), fmt.Sprintf("[{a %s }]", reason))

			previous.respondWith(c.takes(prompt, peerproto.Health{}, "a"))
			for range promptTrials {
				c.advance(firstPause)
				if !borrows() {
					t.Fatal("it gets no trial")
				}
			}
			expect(t, fmt.Sprint(owner.PassedOver()), "[]")
		})
	}
}
