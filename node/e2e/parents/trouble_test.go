package parents

import (
	"fmt"
	"net/http"
	"os/exec"
	"strings"
	"sync"
	"testing"

	"tiercache/node/e2e/rig"
)

// cutOff gives a parent an address for rig.Host at which nothing listens.
func cutOff(t *testing.T, parent *rig.Node, s *site) {
	parent.Reload(settings(rig.FreeAddresses(t, rig.NewIP(), 1)[0], s.Addr))
}

func TestAParentThatCannotReachAnOriginIsPassedOverForThatVhost(t *testing.T) {
	t.Parallel()
	s := startSite(t)
	c := rig.StartCluster(t, 2, 1, rig.Options{Config: s.config()})
	child, lame := c.Children[0], c.Parents[0]
	cutOff(t, lame, s)
	m := &misses{t: t, child: child}
	for range 40 {
		m.next()
	}
	if s.Total() != 40 {
		t.Errorf("the origin got %d requests for 40 misses", s.Total())
	}
	expectPassedOver(t, child, "parent-1 origin-unreachable "+rig.Host)
	if r := child.Get(keysOf(child, lame, otherHost, 1)[0], "Host: "+otherHost); via(r) != lame.Name {
		t.Errorf("its key of another vhost came through %s", via(r))
	}
	if got := child.Metric(`tiercache_parents_passed_over{reason="origin-unreachable"}`); got != 1 {
		t.Errorf("the metric is %v", got)
	}
	out, err := exec.Command(rig.Binary(t), "status", "--admin", c.Parents[1].AdminAddr).CombinedOutput()
	if err == nil || !strings.Contains(string(out), "passed over by child-1: origin-unreachable for "+rig.Host) {
		t.Errorf("status, asked of another node: %v\n%s", err, out)
	}

	lame.Reload(s.config())
	m.awaitReturn(lame)
}

func TestAWriteThatFindsAParentCutOffIsMadeOnceThroughAnother(t *testing.T) {
	t.Parallel()
	s := startSite(t)
	c := rig.StartCluster(t, 2, 1, rig.Options{Config: s.config()})
	cutOff(t, c.Parents[0], s)
	for i := range 40 {
		target := fmt.Sprint("/form/", i)
		if r := c.Children[0].Try(http.MethodPost, target, " a form"); r.Body != s.page()+" a form" || s.Count(target) != 1 {
			t.Fatalf("%s: %d %.100q, %v; the origin got it %d times", target, r.Status, r.Body, r.Err, s.Count(target))
		}
	}
	expectPassedOver(t, c.Children[0], "parent-1 origin-unreachable "+rig.Host)
}

func TestAStaleEntryDoesNotHideThatAParentIsCutOff(t *testing.T) {
	t.Parallel()
	s := startSite(t)
	c := rig.StartCluster(t, 2, 1, rig.Options{Config: s.config()})
	child, lame := c.Children[0], c.Parents[0]
	target := keysOf(child, lame, rig.Host, 1)[0]
	child.Expect(target, "TCP_MISS", "v0")
	cutOff(t, lame, s)
	s.version.Add(1)
	child.Invalidate("purge?url=" + rig.Host + target)
	if r := child.Get(target); r.Body != "v1" {
		t.Fatalf("got %q (%s)", r.Body, r.Header.Get("Cache-Status"))
	}

	// The stand-in now has the entry, so it must hear of writes too.
	for range 10 {
		child.Try(http.MethodPut, target, "")
		if r := child.Get(target); r.Body != s.page() {
			t.Fatalf("after a write: %q, want %q (%s)", r.Body, s.page(), r.Header.Get("Cache-Status"))
		}
	}
}

func TestAnOriginThatIsDownForAllCostsNoParentItsKeys(t *testing.T) {
	t.Parallel()
	s := startSite(t)
	c := rig.StartCluster(t, 4, 1, rig.Options{Config: s.config()})
	child, owner := c.Children[0], c.Parents[0]
	keys := keysOf(child, owner, rig.Host, 2)
	owner.Expect(keys[0], "TCP_MISS", "v0")
	owner.Expect(keys[1], "TCP_MISS", "v0")
	child.Invalidate("expire?url=" + rig.Host + keys[0])
	s.Stop()
	const count = 20
	if r := child.Get(keys[0]); r.Body != "v0" {
		t.Errorf("the owner's stale entry: %d (%s)", r.Status, r.Header.Get("Cache-Status"))
	}
	for i := range count - 1 {
		if r := child.Get(fmt.Sprint("/cold/", i)); r.Result() != "TCP_ERROR" {
			t.Fatalf("got %d %s", r.Status, r.Result())
		}
	}
	asked := 0.0
	for _, parent := range c.Parents {
		asked += parent.Metric(`tiercache_requests_total{result="TCP_ERROR",vhost="` + rig.Host + `"}`)
	}
	if asked > 2*count {
		t.Errorf("the parents failed %v times for %d requests", asked, count)
	}
	expectPassedOver(t, child)
	child.Expect(keys[1], "TCP_MISS", "v0")
}

func TestAParentThatIsPassedOverStillServesWhatNoOtherCan(t *testing.T) {
	t.Parallel()
	s := startSite(t)
	c := rig.StartCluster(t, 3, 1, rig.Options{Config: s.config()})
	child, lame := c.Children[0], c.Parents[0]
	keys := keysOf(child, lame, rig.Host, 5)
	for _, target := range keys {
		lame.Expect(target, "TCP_MISS", "v0")
	}
	cutOff(t, lame, s)
	(&misses{t: t, child: child}).until("parent-1 origin-unreachable " + rig.Host)
	s.Stop()
	for _, target := range keys {
		child.Expect(target, "TCP_MISS", "v0")
	}
}

func TestAParentInEmergencyModeIsPassedOver(t *testing.T) {
	t.Parallel()
	s, gate := startSite(t), make(chan struct{})
	release := sync.OnceFunc(func() { close(gate) })
	defer release()
	s.first(func(w http.ResponseWriter, r *http.Request) {
		if strings.HasPrefix(r.URL.Path, "/held/") {
			w.Header().Set("Content-Length", fmt.Sprint(1<<20))
			fmt.Fprint(w, strings.Repeat("x", 1<<20-1)) // a buffer grows with what arrives
			_ = http.NewResponseController(w).Flush()
			<-gate
		}
	})
	c := rig.StartCluster(t, 2, 1, rig.Options{Config: s.config() + "store: {memory: 4MiB, emergency_mode: on}\n"})
	child, pressed := c.Children[0], c.Parents[0]
	for i := range 3 { // two take every buffer, and the third finds none
		go pressed.Try(http.MethodGet, fmt.Sprint("/held/", i), "")
	}
	pressed.AwaitLog("entering Emergency mode")
	m := &misses{t: t, child: child}
	for range 40 {
		m.next()
	}
	expectPassedOver(t, child, "parent-1 emergency")
	release()
	m.awaitReturn(pressed)
}
