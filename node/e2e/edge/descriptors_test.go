package edge

import (
	"fmt"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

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
	held, arrived := make(chan struct{}), make(chan struct{}, crowd)
	release := sync.OnceFunc(func() { close(held) })
	origin := rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		if strings.HasPrefix(r.URL.Path, "/held/") {
			arrived <- struct{}{}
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

	statuses, admitted := make(chan int, crowd), 0
	for i := range crowd {
		w := rig.Dial(t, n.Addr, nil).Send(head(fmt.Sprint("GET /held/", i)))
		go func() { statuses <- statusOf(w) }()
		select {
		case <-arrived:
			admitted++
		case status := <-statuses:
			if status != http.StatusServiceUnavailable {
				t.Fatalf("client %d got %d", i, status)
			}
		}
	}
	if admitted < limit/8 || admitted == crowd {
		t.Errorf("%d clients were let in", admitted)
	}
	for range crowd {
		rig.Dial(t, n.AdminAddr, nil).Send("GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n").Expect(http.StatusOK)
	}
	if n.Invalidate("purge?url=shop.test/a").Partial {
		t.Error("a purge was not acknowledged")
	}
	release()
	for range admitted {
		if status := <-statuses; status != http.StatusOK {
			t.Errorf("a client who was let in got %d", status)
		}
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

// statusOf gives 0 when no response comes.
func statusOf(w *rig.Wire) int {
	_ = w.SetDeadline(time.Now().Add(time.Minute))
	response, err := http.ReadResponse(w.Input, nil)
	if err != nil {
		return 0
	}
	defer response.Body.Close()
	return response.StatusCode
}
