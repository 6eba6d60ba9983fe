package edge

import (
	"fmt"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"

	"tiercache/node/e2e/rig"
)

// underLimit gives a program that runs the node with a hard descriptor limit, and a far lower soft one.
func underLimit(t *testing.T, hard int) string {
	script := fmt.Sprintf("#!/bin/sh\nulimit -Sn 64 && ulimit -Hn %d && exec %q \"$@\"\n", hard, rig.Binary(t))
	return rig.Script(t, script)
}

func TestDefaultsStartUnderCommonDescriptorLimits(t *testing.T) {
	t.Parallel()
	config := rig.Site(rig.StartOrigin(t, shop).Addr)
	for _, limit := range []int{1024, 4096} {
		c := rig.StartCluster(t, 1, 1, rig.Options{Config: config, Program: underLimit(t, limit)})
		c.Children[0].Expect("/a", "TCP_MISS", "/a")
		for _, n := range c.Nodes() {
			n.AwaitLog(fmt.Sprintf(`"limit":%d,"needed":`, limit))
			if soft := n.Metric("process_max_fds"); soft != float64(limit) {
				t.Errorf("%s: the soft limit is %v of %d", n.Name, soft, limit)
			}
		}
	}
}

func TestNodeNamesTheDescriptorLimitThatItsDisksNeed(t *testing.T) {
	t.Parallel()
	config := rig.Site(rig.StartOrigin(t, shop).Addr) + "store:\n  disks:\n"
	for range 8 {
		config += "    - {path: " + t.TempDir() + ", size: 4TB}\n"
	}
	n := rig.New(t, rig.Options{Config: config, Program: underLimit(t, 4096)})
	n.Launch()
	code := n.ExitCode()
	found := regexp.MustCompile(`limit is 4096.* at least (\d+)`).FindStringSubmatch(n.Log())
	if code != 1 || found == nil {
		t.Fatalf("exit %d: %s", code, n.Log())
	}
	if least, _ := strconv.Atoi(found[1]); least < 8*2048 || least > 8*2048+512 {
		t.Errorf("it asks for %d", least)
	}
}

func TestCrowdLeavesTheDisksAndTheAdminPortTheirDescriptors(t *testing.T) {
	t.Parallel()
	const limit, crowd = 400, 400
	held := make(chan struct{})
	release := sync.OnceFunc(func() { close(held) })
	origin := rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		if strings.HasPrefix(r.URL.Path, "/held/") {
			<-held
		}
		shop(w, r)
	})
	t.Cleanup(release)
	disk := t.TempDir()
	config := rig.Site(origin.Addr, "origin: {receive_timeout: 60s}") + "store: {disks: [{path: " + disk + ", size: 8MiB}]}\n"
	n := rig.Start(t, rig.Options{Config: config, Program: underLimit(t, limit)})
	for i := range 280 { // enough to fill the disk
		n.Get(fmt.Sprint("/bytes/", 30000+i), "Connection: close")
	}
	n.Reload(config + "max_connections: 100000\n")
	rig.Eventually(t, "no client is left", func() bool { return n.Metric("tiercache_client_connections") == 0 })

	before, wires := origin.Total(), make([]*rig.Wire, crowd)
	for i := range wires {
		wires[i] = rig.Dial(t, n.Addr, nil).Send(head(fmt.Sprint("GET /held/", i)))
	}
	wires[crowd-1].Expect(http.StatusServiceUnavailable)
	admitted := int(n.Metric("tiercache_client_connections_limit"))
	for _, w := range wires[admitted : crowd-1] {
		w.Expect(http.StatusServiceUnavailable)
	}
	rig.Eventually(t, "all who were let in reach the origin", func() bool { return origin.Total() == before+admitted })
	for range crowd {
		rig.Dial(t, n.AdminAddr, nil).Send("GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n").Expect(http.StatusOK)
	}
	if n.Invalidate("purge?url=shop.test/a").Partial {
		t.Error("a purge was not acknowledged")
	}
	release()
	for _, w := range wires[:admitted] {
		w.Expect(http.StatusOK)
	}
	if strings.Contains(n.Log(), "too many open files") {
		t.Error("descriptors ran out")
	}
}

func TestFillsLeaveRoomForPurgesOnThePeerPort(t *testing.T) {
	t.Parallel()
	held := make(chan struct{})
	origin := rig.StartOrigin(t, func(http.ResponseWriter, *http.Request) { <-held })
	t.Cleanup(func() { close(held) })
	config := rig.Site(origin.Addr, "origin_fallback: off", "origin: {receive_timeout: 60s}") + "cluster: {purge_timeout: 30s}\n"
	c := rig.StartCluster(t, 0, 1, rig.Options{Config: config})
	parent := c.Prepare("parent")
	parent.Program = underLimit(t, 500)
	parent.Launch()
	c.AwaitAgreement()
	for i := range 300 {
		rig.Dial(t, c.Children[0].Addr, nil).Send(head(fmt.Sprint("GET /", i)))
	}
	parent.AwaitLog("turning")
	if report := c.Add("child").Invalidate("purge?url=shop.test/a"); report.Partial || len(report.Nodes) != 3 {
		t.Errorf("%+v", report)
	}
}
