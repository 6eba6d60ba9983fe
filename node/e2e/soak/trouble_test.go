//go:build soak

package soak

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"strings"
	"time"

	"tiercache/node/e2e/rig"
)

// What these actors get is not checked. What counts is that the others get no error, and that nothing is left of them.

const troublePrefix = "/trouble/"

func serveTrouble(w http.ResponseWriter, r *http.Request) {
	control := http.NewResponseController(w)
	switch strings.TrimPrefix(r.URL.Path, troublePrefix) {
	case "upload":
		_ = control.SetReadDeadline(time.Now().Add(2 * time.Second))
		_, _ = io.Copy(io.Discard, r.Body)
	case "stream":
		w.Header().Set("Content-Type", "text/event-stream")
		_ = control.Flush()
		<-r.Context().Done()
	case "hang":
		<-r.Context().Done()
	}
	panic(http.ErrAbortHandler)
}

// trouble is one way of being a bad client, or of asking for a bad URL.
type trouble struct {
	workers int
	longest time.Duration // until it resets its connection
	request func(*soak, *rand.Rand) string
}

func get(target string) string {
	return "GET " + target + " HTTP/1.1\r\nHost: " + rig.Host + "\r\n\r\n"
}

func unique(name string) func(*soak, *rand.Rand) string {
	return func(_ *soak, random *rand.Rand) string {
		return get(fmt.Sprint(troublePrefix, name, "?", random.Uint64()))
	}
}

var troubles = []trouble{
	{6, 15 * time.Second, func(*soak, *rand.Rand) string { // stalled uploads
		return "POST " + troublePrefix + "upload HTTP/1.1\r\nHost: " + rig.Host + "\r\nContent-Length: 100000\r\n\r\na start"
	}},
	{4, 80 * time.Second, func(s *soak, random *rand.Rand) string { return get(s.site.large[random.IntN(3)].path()) }}, // paused downloads
	{120, 60 * time.Second, unique("stream")},
	{6, 30 * time.Second, unique("hang")},
	{4, time.Second, unique("kill")},
}

// makeTrouble sends a request, reads nothing, and leaves with a reset.
func (s *soak) makeTrouble(ctx context.Context, random *rand.Rand, kind trouble) {
	conn, err := net.Dial("tcp", s.cluster.Children[random.IntN(children)].Addr)
	if err != nil {
		s.fail(&s.errors, "connecting: %v", err)
		return
	}
	defer conn.Close()
	_ = conn.(*net.TCPConn).SetLinger(0)
	_, _ = io.WriteString(conn, kind.request(s, random))
	s.troubled.Add(1)
	select {
	case <-ctx.Done():
	case <-time.After(time.Duration(random.Int64N(int64(kind.longest)))):
	}
}

// level is a node's goroutines and sockets. Its other descriptors are segment files, which come with what it stores.
type level struct{ goroutines, sockets int }

func levelOf(n *rig.Node) level {
	l := level{goroutines: int(n.Metric("go_goroutines"))}
	for _, name := range n.OpenFiles() {
		if strings.HasPrefix(name, "socket:") {
			l.sockets++
		}
	}
	return l
}

// awaitLevel waits out the pools' idle times. The slack is for the connections that nodes keep to each other.
func (s *soak) awaitLevel(n *rig.Node, before level) {
	const slack = 20
	for deadline := time.Now().Add(2 * time.Minute); ; time.Sleep(time.Second) {
		after := levelOf(n)
		returned := after.goroutines <= before.goroutines+slack && after.sockets <= before.sockets+slack
		if !returned && time.Now().Before(deadline) {
			continue
		}
		s.t.Logf("%s: %+v before the clients came, %+v after they left", n.Name, before, after)
		if !returned {
			s.t.Errorf("%s holds something for clients that have gone", n.Name)
		}
		return
	}
}
