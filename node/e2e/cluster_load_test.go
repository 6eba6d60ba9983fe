package e2e

import (
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"tiercache/admin"
	"tiercache/node/e2e/rig"
)

// clusterSite answers with the path. What is under /live/ is never stored, so
// every request for it shows which parent a child chooses.
func clusterSite(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "max-age=3600")
	if strings.HasPrefix(r.URL.Path, "/live/") {
		w.Header().Set("Cache-Control", "no-store")
	}
	fmt.Fprint(w, r.URL.Path)
}

// throughParents keeps a child from hiding a failed failover by going to the origin.
const throughParents = "origin_fallback: off"

// steadyLoad is clients that keep asking the children, mostly for what only a parent can give.
type steadyLoad struct {
	t        *testing.T
	children []*rig.Node
	rolling  bool // nodes stop only cleanly: a refused connection is retried on the next child, and POSTs must not fail either
	answered atomic.Int64
}

// startSteadyLoad runs until the test ends, and fails it for any request that does.
func startSteadyLoad(t *testing.T, rolling bool, children ...*rig.Node) *steadyLoad {
	l := &steadyLoad{t: t, children: children, rolling: rolling}
	var clients sync.WaitGroup
	for client, connection := range []string{"keep-alive", "keep-alive", "close"} {
		clients.Go(func() { l.run(client, "Connection: "+connection) })
	}
	t.Cleanup(clients.Wait)
	l.advance()
	return l
}

func (l *steadyLoad) run(client int, field string) {
	pace := 60 * time.Millisecond
	if rig.Long() {
		pace = 2 * time.Millisecond
	}
	for i := 0; !l.t.Failed(); i++ {
		method, path, body := http.MethodGet, fmt.Sprintf("/load/%d/%d", client, i), ""
		if i%3 == 2 {
			path = fmt.Sprintf("/load/hot/%d", i%10)
		} else if l.rolling && i%3 == 1 {
			method, body = http.MethodPost, "a form"
		}
		r := l.children[i%len(l.children)].Try(method, path, body, field)
		if l.rolling && errors.Is(r.Err, syscall.ECONNREFUSED) {
			r = l.children[(i+1)%len(l.children)].Try(method, path, body, field)
		}
		if r.Err != nil || r.Status != http.StatusOK || r.Body != path {
			l.t.Errorf("under load, %s %s: %d %.100q (%s), %v", method, path, r.Status, r.Body, r.Header.Get("Cache-Status"), r.Err)
		}
		l.answered.Add(1)
		select {
		case <-l.t.Context().Done():
			return
		case <-time.After(pace):
		}
	}
}

// advance waits for enough further responses that every parent has been asked.
func (l *steadyLoad) advance() {
	l.t.Helper()
	goal := l.answered.Load() + 21
	rig.Eventually(l.t, "the load goes on", func() bool { return l.answered.Load() >= goal || l.t.Failed() })
	if l.t.Failed() {
		l.t.FailNow()
	}
}

var parentInStatus = regexp.MustCompile(`parent-\d+`)

// parentAsked is the last parent that a response came through; "" if there was none.
func parentAsked(header http.Header) string {
	names := parentInStatus.FindAllString(strings.Join(header.Values("Cache-Status"), ","), -1)
	if len(names) == 0 {
		return ""
	}
	return names[len(names)-1]
}

// ownersSeenBy asks a child for count keys, and lists the parent that each came from.
func ownersSeenBy(t *testing.T, child *rig.Node, prefix string, count int) []string {
	t.Helper()
	const clients = 4
	owners := make([]string, count)
	var asking sync.WaitGroup
	for first := range clients {
		asking.Go(func() {
			for i := first; i < count && !t.Failed(); i += clients {
				path := fmt.Sprint(prefix, i)
				r := child.Try(http.MethodGet, path, "")
				if owners[i] = parentAsked(r.Header); r.Err != nil || r.Body != path || owners[i] == "" {
					t.Errorf("%s %s: %d %.100q (%s), %v", child.Name, path, r.Status, r.Body, r.Header.Get("Cache-Status"), r.Err)
				}
			}
		})
	}
	if asking.Wait(); t.Failed() {
		t.FailNow()
	}
	return owners
}

// memberSeenBy is what a node knows of a name; the zero Member if nothing.
func memberSeenBy(n *rig.Node, name string) admin.Member {
	for _, m := range n.Members() {
		if m.Name == name {
			return m
		}
	}
	return admin.Member{}
}

// awaitServingEverywhere waits until each of the nodes sees each serving.
func awaitServingEverywhere(t *testing.T, nodes ...*rig.Node) {
	t.Helper()
	for _, n := range nodes {
		n.AwaitReady()
		for _, other := range nodes {
			rig.Eventually(t, n.Name+" sees "+other.Name, func() bool { return memberSeenBy(n, other.Name).Serving })
		}
	}
}
