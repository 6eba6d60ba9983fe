package policy

import (
	"io"
	"net/http"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

func TestAPausedDownloadDoesNotHoldUpAnother(t *testing.T) {
	t.Parallel()
	const size = 48 << 20 // beyond the disk, and the sockets' buffers
	first := newGate(t)
	origin := rig.StartOrigin(t, func(w http.ResponseWriter, _ *http.Request) {
		first.pass()
		_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(rig.Timeout)) // before the cache cuts a stalled client
		w.Header().Set("Cache-Control", "max-age=600")
		_, _ = io.Copy(w, rig.Content("huge", size))
	})
	config := rig.Site(origin.Addr, endlessTimeouts) + "store: {disks: [{path: " + t.TempDir() + ", size: 16MiB}]}"
	s := &site{t: t, origin: origin, Node: rig.Start(t, rig.Options{Inside: true, Config: config})}
	paused := s.send("GET", "/huge", "\r\n")
	defer reset(paused)
	s.awaitAsked("/huge", 1)
	other := s.getAside("/huge")
	s.awaitWaiters(1)
	first.open()
	r := other()[0]
	equal(t, "error", r.Err, nil)
	equal(t, "the body is whole", r.Body == rig.Text("huge", size), true)
}
