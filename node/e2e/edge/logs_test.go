package edge

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"tiercache/node/e2e/rig"
)

const everyLog = "log: {level: trace, access: stdout, origin: /dev/stdout, dns: stdout}\n"

// fullPipe is standard output and error whose reader has stopped. It is full of empty lines.
func fullPipe(t *testing.T) (reader, writer *os.File) {
	reader, writer, err := os.Pipe()
	must(t, err)
	t.Cleanup(func() {
		reader.Close()
		writer.Close()
	})
	size, err := unix.FcntlInt(writer.Fd(), unix.F_GETPIPE_SZ, 0)
	must(t, err)
	_, err = writer.WriteString(strings.Repeat("\n", size))
	must(t, err)
	return reader, writer
}

// overflowLog makes more access log than a node holds back.
func overflowLog(n *rig.Node) (requests int) {
	const count = 400
	for range count {
		n.Get("/a", "User-Agent: "+strings.Repeat("x", 24_000))
	}
	return count
}

func TestNothingWaitsForOutputThatNobodyReads(t *testing.T) {
	onBothRoutes(t, func(t *testing.T, tiers int) {
		origin := rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Path == "/broken" {
				panic(http.ErrAbortHandler)
			}
			shop(w, r)
		})
		_, output := fullPipe(t)
		n := startRoute(t, tiers, rig.Options{Output: output, Config: rig.Site(origin.Addr) + everyLog})
		n.Expect("/a", "TCP_MISS", "/a")
		if r := n.Get("/broken"); r.Result() != "TCP_ERROR" { // which the main log is told of
			t.Errorf("got %d %s", r.Status, r.Result())
		}
		overflowLog(n.Node)
		if n.Metric("tiercache_log_dropped_lines_total") == 0 {
			t.Error("no line is counted as dropped")
		}
		for _, node := range n.nodes {
			node.Signal(syscall.SIGUSR1)
			if r := node.Admin("/conf/reload"); r.Status != http.StatusOK {
				t.Errorf("a reload gives %d", r.Status)
			}
		}
		n.Invalidate("hardpurge?url=shop.test/a")
		n.Expect("/a", "TCP_MISS", "/a")
		for _, node := range n.nodes {
			node.Stop()
		}
	})
}

func TestOutputThatIsReadAgainHasWholeLinesAndTellsWhatItLost(t *testing.T) {
	t.Parallel()
	reader, output := fullPipe(t)
	n := rig.Start(t, rig.Options{Output: output, Config: rig.Site(rig.StartOrigin(t, shop).Addr) + everyLog})
	output.Close()
	requests := overflowLog(n)
	for i := range 100 { // lines for the other two logs, which then compete for the pipe
		n.Get(fmt.Sprint("/", i, strings.Repeat("b", 6000)))
		n.Admin("/conf/reload")
		requests++
	}
	dropped := int(n.Metric("tiercache_log_dropped_lines_total"))
	n.Signal(syscall.SIGTERM)
	must(t, reader.SetReadDeadline(time.Now().Add(rig.Timeout)))
	var logged, reported int
	var stopped bool
	lines := bufio.NewScanner(reader)
	for lines.Scan() {
		var line struct {
			Message, Result string
			Lines           int
		}
		if lines.Text() != "" && json.Unmarshal(lines.Bytes(), &line) != nil {
			t.Fatalf("a line is not whole: %.200q", lines.Text())
		}
		if line.Result != "" {
			logged++
		}
		reported, stopped = reported+line.Lines, stopped || line.Message == "stopped"
	}
	must(t, lines.Err())
	if dropped == 0 || reported != dropped || logged+dropped != requests || !stopped {
		t.Errorf("%d requests: %d logged, %d counted as dropped and %d reported; the last line came: %t", requests, logged, dropped, reported, stopped)
	}
}

func TestAFailedStartEndsWhetherOrNotItsErrorIsRead(t *testing.T) {
	t.Parallel()
	for _, read := range []bool{false, true} {
		reader, output := fullPipe(t)
		n := rig.New(t, rig.Options{Output: output, Config: rig.Site(rig.StartOrigin(t, shop).Addr)})
		taken, err := net.Listen("tcp", n.Addr)
		must(t, err)
		defer taken.Close()
		n.Launch()
		output.Close()
		if read {
			said, _ := io.ReadAll(reader)
			if !strings.Contains(string(said), "tiercache: listen: cannot listen on "+n.Addr) {
				t.Errorf("it said %q", strings.TrimSpace(string(said)))
			}
		}
		if code := n.ExitCode(); code != 1 {
			t.Errorf("exit status %d", code)
		}
	}
}

func TestAReloadLeavesAStuckLogBehind(t *testing.T) {
	t.Parallel()
	pipe, file := filepath.Join(t.TempDir(), "pipe"), filepath.Join(t.TempDir(), "access.log")
	must(t, syscall.Mkfifo(pipe, 0o600))
	reader, err := os.OpenFile(pipe, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	must(t, err)
	defer reader.Close()
	site := rig.Site(rig.StartOrigin(t, shop).Addr)
	n := rig.Start(t, rig.Options{Config: site + fmt.Sprintf("log: {access: %q}\n", pipe)})
	overflowLog(n)
	n.Reload(site + fmt.Sprintf("log: {access: %q}\n", file))
	n.Get("/after")
	n.AwaitLog("gave up on the last lines")
	if before, _, _ := strings.Cut(n.Log(), "gave up on the last lines"); !strings.Contains(before, "reloaded") {
		t.Error("the reload waited for the pipe")
	}
	rig.Eventually(t, "the pipe is closed and the new file is written", func() bool {
		written, _ := os.ReadFile(file)
		return strings.Contains(string(written), "/after") && !strings.Contains(strings.Join(n.OpenFiles(), " "), pipe)
	})
}
