package disks

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

// perConnection is the overhead that docs/store.md states.
const perConnection = 128 << 10

// slowClient has asked for a path and taken the head.
type slowClient struct {
	path string
	*http.Response
}

func askSlowly(t *testing.T, n *rig.Node, path string) (slowClient, error) {
	dialer := net.Dialer{Control: func(_, _ string, raw syscall.RawConn) error {
		// A small window and small segments keep the kernel from taking the whole body off the node.
		return raw.Control(func(fd uintptr) {
			_ = syscall.SetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_RCVBUF, 16<<10)
			_ = syscall.SetsockoptInt(int(fd), syscall.IPPROTO_TCP, syscall.TCP_MAXSEG, 1400)
		})
	}}
	conn, err := dialer.Dial("tcp", n.Addr)
	if err != nil {
		return slowClient{}, err
	}
	t.Cleanup(func() { conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(5 * rig.Timeout))
	fmt.Fprintf(conn, "GET %s HTTP/1.1\r\nHost: %s\r\n\r\n", path, rig.Host)
	response, err := http.ReadResponse(bufio.NewReader(conn), nil) //nolint:bodyclose // the connection is closed
	return slowClient{path, response}, err
}

// readAll takes 8 KiB a second until hurry is closed, and checks every byte.
func (c slowClient) readAll(t *testing.T, hurry <-chan struct{}) {
	source := rig.Content(c.path, int64(sizeOf(c.path)))
	got, want := make([]byte, 8<<10), make([]byte, 8<<10)
	for {
		n, _ := io.ReadFull(source, want)
		if n == 0 {
			return
		}
		if _, err := io.ReadFull(c.Body, got[:n]); err != nil || !bytes.Equal(got[:n], want[:n]) {
			t.Errorf("%s is wrong or short: %v", c.path, err)
			return
		}
		select {
		case <-hurry:
		case <-time.After(time.Second):
		}
	}
}

func TestSlowClientsStayWithinMemory(t *testing.T) {
	t.Parallel()
	const memory, size = 16 << 20, 1<<20 + 1
	count := 40
	if rig.Long() {
		count = 2000
	}
	// With default buffers, 2,000 stalled responses would use up the kernel's memory for TCP.
	origin := httptest.NewUnstartedServer(http.HandlerFunc(serveSized))
	origin.Config.ConnState = func(c net.Conn, _ http.ConnState) { _ = c.(*net.TCPConn).SetWriteBuffer(64 << 10) }
	origin.Start()
	t.Cleanup(origin.Close)
	for _, name := range []string{"misses", "hits"} {
		t.Run(name, func(t *testing.T) {
			n := rig.Start(t, rig.Options{Config: withDisks(origin.Listener.Addr().String(), "8GiB", t.TempDir())})
			expectAll(n, "TCP_MISS", paths("hot", count/2, 30_000)) // the long form fills the RAM tier
			if name == "hits" {
				expectAll(n, "TCP_MISS", paths("slow", count, size))
			}
			idle, all, hurry := n.RSS(), paths("slow", count, size), make(chan struct{})
			var reading sync.WaitGroup
			inParallel(count, func(i int) {
				if client, err := askSlowly(t, n, all[i]); err != nil {
					t.Error(err)
				} else {
					reading.Go(func() { client.readAll(t, hurry) })
				}
			})
			if open := len(n.OpenFiles()); open < count {
				t.Errorf("the node has %d files open", open)
			}
			close(hurry)
			reading.Wait()
			peak := n.PeakRSS()
			t.Logf("RSS was %d MiB before and %d MiB at its peak: %d KiB a connection", idle>>20, peak>>20, (peak-idle)/int64(count)>>10)
			if limit := int64(baseRSS + memory + count*perConnection); peak > limit && !rig.Race() {
				t.Fatalf("RSS reached %d, over %d", peak, limit)
			}
		})
	}
}

// baseRSS is the program itself and the collector's least allowance for garbage.
const baseRSS = 80 << 20

func inParallel(count int, do func(i int)) {
	var next atomic.Int64
	var workers sync.WaitGroup
	for range 16 {
		workers.Go(func() {
			for i := int(next.Add(1)) - 1; i < count; i = int(next.Add(1)) - 1 {
				do(i)
			}
		})
	}
	workers.Wait()
}

func TestEmergencyModeIsEnteredAndLeft(t *testing.T) {
	t.Parallel()
	gate := make(chan struct{})
	release := sync.OnceFunc(func() { close(gate) })
	defer release()
	origin := rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		body := bodyOf(r.URL.Path)
		w.Header().Set("Content-Length", fmt.Sprint(len(body)))
		if w.Header().Set("Cache-Control", "max-age=3600"); strings.Contains(r.URL.Path, "brief") {
			w.Header().Set("Cache-Control", "max-age=1")
		}
		if strings.Contains(r.URL.Path, "held") {
			fmt.Fprint(w, body[:len(body)*3/4])
			_ = http.NewResponseController(w).Flush()
			<-gate
			body = body[len(body)*3/4:]
		}
		fmt.Fprint(w, body)
	})
	for _, on := range []bool{false, true} {
		config := rig.Site(origin.Addr, "origin: {receive_timeout: 120}") + fmt.Sprintf("store: {memory: 4MiB, emergency_mode: %v}\n", on)
		n := rig.Start(t, rig.Options{Config: config})
		hot, brief, large, purged, cold := pathOf("hot", 100), pathOf("brief", 100), pathOf("large", 100_000), pathOf("purged", 100), pathOf("cold", 100)
		expectAll(n, "TCP_MISS", []string{hot, brief, large, purged})
		expired := time.Now().Add(2 * time.Second)
		n.Invalidate("purge?url=" + rig.Host + purged)
		idle := rig.Dial(t, n.Addr, nil).Send("GET " + hot + " HTTP/1.1\r\nHost: " + rig.Host + "\r\n\r\n")
		idle.Expect(http.StatusOK)

		var held []slowClient // two grow to take every buffer, so three cannot
		for _, path := range paths("held", 3, 1<<20) {
			client, err := askSlowly(t, n, path)
			must(t, err)
			held = append(held, client)
		}
		if !on {
			if whole(t, n, pathOf("passes", 1<<20)); hostOf(n).State != "Healthy" {
				t.Fatal("the mode was entered though it is off")
			}
			continue
		}
		n.AwaitLog("entering Emergency mode")
		idle.ExpectEnd()
		time.Sleep(time.Until(expired))
		asked := origin.Total()
		expectAll(n, "TCP_HIT", []string{hot, brief})
		for _, path := range []string{cold, large, purged} {
			if r := n.Get(path); r.Status != http.StatusServiceUnavailable || r.Result() != "TCP_ERROR" {
				t.Fatalf("%s: %d %s", path, r.Status, r.Result())
			}
		}
		if hostOf(n).State != "Emergency" || origin.Total() != asked || !strings.Contains(n.Log(), "excess_bytes") {
			t.Fatalf("State is %s, and the origin got %d requests", hostOf(n).State, origin.Total()-asked)
		}
		if r := n.Try(http.MethodPost, cold, "a bypass"); r.Body != bodyOf(cold) {
			t.Fatalf("a bypass got %d, %v", r.Status, r.Err)
		}

		release()
		for _, client := range held {
			client.readAll(t, gate)
		}
		n.AwaitLog("leaving Emergency mode")
		expectAll(n, "TCP_MISS", []string{cold})
		if expectAll(n, "TCP_HIT", []string{cold, large}); hostOf(n).State != "Healthy" {
			t.Fatal(hostOf(n).State)
		}
	}
}
