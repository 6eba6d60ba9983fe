package e2e

import (
	"bufio"
	"encoding/json"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"tiercache/admin"
	"tiercache/node/e2e/rig"
)

// demoTraffic runs the demo, and returns a function that sums the traffic behind the dashboard that it prints.
func demoTraffic(t *testing.T, flags ...string) func() (sum admin.Traffic, seconds int64) {
	demo := exec.Command(rig.Binary(t), append([]string{"demo"}, flags...)...)
	demo.Env = []string{"TMPDIR=" + t.TempDir(), "GORACE=atexit_sleep_ms=0"}
	demo.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	out, _ := demo.StdoutPipe()
	if err := demo.Start(); err != nil {
		t.Fatal(err)
	}
	client := rig.NewClient()
	t.Cleanup(func() {
		_ = demo.Process.Signal(syscall.SIGTERM)
		if err := demo.Wait(); err != nil {
			t.Error("the demo: ", err)
		}
	})
	address, found := "", false
	for lines := bufio.NewScanner(out); !found && lines.Scan(); {
		address, found = strings.CutPrefix(lines.Text(), "The dashboard is at ")
	}
	return func() (sum admin.Traffic, seconds int64) {
		var overview admin.Overview
		r := rig.Read(client.Get(address + "monitoring/overview?seconds=300")) //nolint:bodyclose // Read closes it
		if err := json.Unmarshal([]byte(r.Body), &overview); err != nil || len(overview.Members) != 4 {
			t.Fatalf("%q: %v %s", address, r.Err, r.Body)
		}
		for _, m := range overview.Members {
			if m.Report == nil {
				return admin.Traffic{}, 0
			}
			seconds = m.Report.Second
			for _, second := range m.Report.Traffic {
				sum.Requests, sum.Hits, sum.OriginBytes = sum.Requests+second.Requests, sum.Hits+second.Hits, sum.OriginBytes+second.OriginBytes
			}
		}
		return sum, seconds
	}
}

func TestDemoKeepsItsDashboardAliveUnlessToldNotTo(t *testing.T) {
	t.Parallel()
	quiet, lively := demoTraffic(t, "--no-traffic"), demoTraffic(t)
	rig.Eventually(t, "the demo has hits and misses", func() bool { sum, _ := lively(); return sum.Hits > 0 && sum.OriginBytes > 0 })
	rig.Eventually(t, "the quiet demo has run for a while", func() bool {
		sum, seconds := quiet()
		if sum.Requests > 0 {
			t.Fatalf("%d requests with --no-traffic", sum.Requests)
		}
		return seconds >= 2
	})
}
