package origins

import (
	"fmt"
	"io"
	"net/http"
	"sync/atomic"
	"testing"

	"tiercache/node/e2e/rig"
)

func echoBody(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	_, _ = w.Write(body)
}

func TestOnlyAShortIdempotentUploadIsSentAgain(t *testing.T) {
	t.Parallel()
	var failing atomic.Bool
	serve := func(w http.ResponseWriter, r *http.Request) {
		if failing.Swap(false) {
			_, _ = io.Copy(io.Discard, r.Body)
			panic(http.ErrAbortHandler)
		}
		echoBody(w, r)
	}
	a, b := rig.StartOrigin(t, serve), rig.StartOrigin(t, serve)
	n := rig.Start(t, rig.Options{Inside: true, Config: rig.Site(a.Addr+", "+b.Addr, "origin: {exclusion: 0, reuse_timeout: 0}")})
	for i, c := range []struct {
		method string
		size   int
		again  bool
	}{
		{http.MethodPut, 1, true}, {http.MethodPut, 64 << 10, true}, {http.MethodDelete, 10, true},
		{http.MethodPut, 64<<10 + 1, false}, {http.MethodPost, 1, false}, {http.MethodPatch, 1, false},
	} {
		target, body := fmt.Sprint("/", i), rig.Text("upload", c.size)
		failing.Store(true)
		r := n.Try(c.method, target, body)
		if (r.Body == body) != c.again || (a.Count(target)+b.Count(target) == 2) != c.again || max(a.Count(target), b.Count(target)) != 1 {
			t.Errorf("%+v: got %d, %v, after %d and %d requests", c, r.Status, r.Err, a.Count(target), b.Count(target))
		}
	}
}

func TestAShortUploadIsStillStreamed(t *testing.T) {
	t.Parallel()
	var begun atomic.Bool
	origin := rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.ReadFull(r.Body, make([]byte, len("first")))
		begun.Store(true)
		echoBody(w, r)
	})
	n := rig.Start(t, rig.Options{Inside: true, Config: rig.Site(origin.Addr)})
	client := rig.Dial(t, n.Addr, nil).Send("PUT /a HTTP/1.1\r\nHost: " + rig.Host + "\r\nContent-Length: 9\r\n\r\nfirst")
	rig.Eventually(t, "the origin has the start", begun.Load)
	if r := client.Send("rest").Expect(http.StatusOK); r.Body != "rest" {
		t.Errorf("got %q", r.Body)
	}
}
