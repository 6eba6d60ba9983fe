package parents

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

// throttle lets a node run for 10 ms in every 500.
func throttle(t *testing.T, n *rig.Node) (end func()) {
	pid, done := n.PID(), make(chan struct{})
	var running sync.WaitGroup
	running.Go(func() {
		for {
			_ = syscall.Kill(pid, syscall.SIGSTOP)
			time.Sleep(490 * time.Millisecond)
			_ = syscall.Kill(pid, syscall.SIGCONT)
			select {
			case <-done:
				return
			case <-time.After(10 * time.Millisecond):
			}
		}
	})
	end = sync.OnceFunc(func() {
		close(done)
		running.Wait()
	})
	t.Cleanup(end)
	return end
}

func TestAThrottledParentIsPassedOverUntilItIsWell(t *testing.T) {
	if rig.Race() {
		t.Skip("under the race detector a throttled node does not run enough to stay a member")
	}
	t.Parallel()
	s := startSite(t)
	c := rig.StartCluster(t, 3, 1, rig.Options{Config: s.config()})
	child, slow := c.Children[0], c.Parents[0]
	target := keysOf(child, slow, rig.Host, 1)[0]
	slow.Expect(target, "TCP_MISS", "v0")
	m, end := &misses{t: t, child: child}, throttle(t, slow)
	m.until("parent-1 slow")
	m.expectMostlyAvoided(slow)
	child.Try(http.MethodPut, target, "")
	end()
	m.awaitReturn(slow)
	if r := child.Get(target); r.Body != "v1" {
		t.Errorf("it missed a write while it was passed over: %q (%s)", r.Body, r.Header.Get("Cache-Status"))
	}
}

func TestAParentWithASlowWayToTheOriginIsPassedOver(t *testing.T) {
	t.Parallel()
	s := startSite(t)
	c := rig.StartCluster(t, 2, 1, rig.Options{Config: s.config()})
	slow := c.Parents[0]
	s.first(func(_ http.ResponseWriter, r *http.Request) {
		if sender(r) == slow.Name {
			time.Sleep(500 * time.Millisecond)
		}
	})
	m := &misses{t: t, child: c.Children[0]}
	m.until("parent-1 slow-origin " + rig.Host)
	m.expectMostlyAvoided(slow)
	s.before.Store(nil)
	m.awaitReturn(slow)
}

func TestSlowURLsAndSlowClientsAreNotHeldAgainstTheirParent(t *testing.T) {
	t.Parallel()
	s := startSite(t)
	c := rig.StartCluster(t, 2, 1, rig.Options{Config: s.config()})
	child, owner := c.Children[0], c.Parents[0]
	s.first(func(_ http.ResponseWriter, r *http.Request) {
		if strings.HasPrefix(r.URL.Path, "/key/") {
			time.Sleep(300 * time.Millisecond)
		}
	})
	m := &misses{t: t, child: child}
	for range 20 {
		m.next()
	}
	keys, before := keysOf(child, owner, rig.Host, 16), s.Total()
	for _, target := range keys {
		if r := child.Get(target); via(r) != owner.Name {
			t.Fatalf("%s came through %s", target, via(r))
		}
	}
	if extra := s.Total() - before - len(keys); extra > 1 {
		t.Errorf("the origin got %d more requests than clients made", extra)
	}
	for range 16 {
		upload := rig.Dial(t, child.Addr, nil).Send(fmt.Sprintf("POST /form HTTP/1.1\r\nHost: %s\r\nContent-Length: 2\r\n\r\na", rig.Host))
		time.Sleep(300 * time.Millisecond)
		upload.Send("b").Expect(http.StatusOK)
	}
	if strings.Contains(child.Log(), "passing over") {
		t.Error("the child blamed a parent")
	}
}
