package origins

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

const ok = "HTTP/1.1 200 OK\r\nETag: \"1\"\r\n"

func closes(text string) func(net.Conn) {
	return func(c net.Conn) { _, _ = io.WriteString(c, text) }
}

func stalls(text string) func(net.Conn) {
	return func(c net.Conn) {
		closes(text)(c)
		_, _ = io.Copy(io.Discard, c)
	}
}

func trickles(c net.Conn) {
	for _, err := io.WriteString(c, ok+"X: "); err == nil; _, err = io.WriteString(c, "x") {
		time.Sleep(20 * time.Millisecond)
	}
}

func resets(c net.Conn) {
	closes("HTTP/1.0 200 OK\r\n\r\nhalf")(c)
	_ = c.(*net.TCPConn).SetLinger(0)
}

// startMoody serves each target's own name, but acts on the bare connection while moody is set.
func startMoody(t *testing.T, moody *atomic.Bool, act func(net.Conn)) *rig.Origin {
	return rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		if !moody.Load() {
			fmt.Fprint(w, r.URL.Path)
		} else if c, _, err := w.(http.Hijacker).Hijack(); err == nil {
			defer c.Close()
			act(c)
		}
	})
}

func TestAMisbehavingOriginPutsNothingWrongInTheStore(t *testing.T) {
	t.Parallel()
	half := rig.Text("half", 2*mib)
	for _, c := range []struct {
		name, cause string
		act         func(net.Conn)
	}{
		{"trickling", "receive-timeout", trickles},
		{"stalling mid-body", "receive-timeout", stalls(ok + "Content-Length: 9\r\n\r\nhalf")},
		{"closing mid-body", "closed-early", closes(ok + "Content-Length: 4000000\r\n\r\n" + half)},
		{"closing between chunks", "closed-early", closes(ok + "Transfer-Encoding: chunked\r\n\r\n4\r\nhalf\r\n")},
		{"resetting an HTTP/1.0 body", "closed-early", resets},
		{"broken chunks", "malformed-answer", stalls(ok + "Transfer-Encoding: chunked\r\n\r\n2\r\nhalf\r\n0\r\n\r\n")},
		{"garbage", "malformed-answer", stalls("\x00\x01 garbage\r\n\r\n")},
		{"a head too long", "malformed-answer", stalls(ok + "X: " + strings.Repeat("x", 65<<10) + "\r\n\r\n")},
		{"conflicting lengths", "malformed-answer", stalls(ok + "Content-Length: 2\r\nContent-Length: 4\r\n\r\nhalf")},
		{"a wrong Content-Range", "malformed-answer", stalls("HTTP/1.1 206 x\r\nETag: \"1\"\r\nContent-Range: bytes 4-7/8\r\nContent-Length: 4\r\n\r\nhalf")},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			var moody atomic.Bool
			origin, clock := startMoody(t, &moody, c.act), rig.NewClock()
			origin.Clock = clock
			config, logs := logged(t, rig.Site(origin.Addr, "origin: {receive_timeout: 2, exclusion: 0, part_size: 4}"))
			child := rig.StartCluster(t, 1, 1, rig.Options{Clock: clock, Config: config}).Children[0]
			child.Expect("/before", "TCP_MISS", "/before")
			moody.Store(true)
			if r := child.Try(http.MethodGet, "/a", ""); r.Err == nil && r.Result() != "TCP_ERROR" {
				t.Errorf("got a whole answer: %d %.100q", r.Status, r.Body)
			}
			awaitLine(t, logs, `"url":"/a"`, `"cause":"`+c.cause+`"`)
			moody.Store(false)
			child.Expect("/after", "TCP_MISS", "/after")
			clock.Advance(4 * time.Second) // a failure is remembered for 3
			child.Expect("/a", "TCP_MISS", "/a")
		})
	}
}

func TestOddButWholeAnswersAreStoredAndPoisonNoConnection(t *testing.T) {
	t.Parallel()
	whole := ok + "Content-Length: 5\r\n\r\nwhole"
	for name, act := range map[string]func(net.Conn){
		"HTTP/1.0":               closes("HTTP/1.0 200 OK\r\n\r\nwhole"),
		"closing when idle":      closes(whole),
		"a second answer":        stalls(whole + ok + "Content-Length: 5\r\n\r\nwrong"),
		"a length beside chunks": stalls(ok + "Content-Length: 2\r\nTransfer-Encoding: chunked\r\n\r\n5\r\nwhole\r\n0\r\n\r\n"),
		"closing on reuse": func(c net.Conn) {
			closes(whole)(c)
			_, _ = c.Read(make([]byte, 4096))
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var moody atomic.Bool
			moody.Store(true)
			origin := startMoody(t, &moody, act)
			n := rig.Start(t, rig.Options{Inside: true, Config: rig.Site(origin.Addr, "origin: {exclusion: 1}")})
			n.Expect("/a", "TCP_MISS", "whole")
			moody.Store(false)
			n.Expect("/b", "TCP_MISS", "/b")
			n.Expect("/a", "TCP_HIT", "whole")
		})
	}
}
