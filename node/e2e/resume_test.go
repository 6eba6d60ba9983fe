package e2e

import (
	"io"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

func TestBodyCarriesOnAtAnotherOriginOnlyIfItIsTheSame(t *testing.T) {
	t.Parallel()
	body := rig.Text("video", 3<<20)
	for etag, whole := range map[string]bool{`"first"`: true, `"second"`: false} {
		var asked atomic.Int32
		handler := func(w http.ResponseWriter, r *http.Request) {
			if asked.Add(1) > 1 {
				w.Header().Set("ETag", etag)
				http.ServeContent(w, r, "", time.Time{}, strings.NewReader(body))
				return
			}
			w.Header().Set("ETag", `"first"`)
			w.Header().Set("Content-Length", strconv.Itoa(len(body)))
			_, _ = io.WriteString(w, body[:len(body)/2])
			panic(http.ErrAbortHandler)
		}
		a, b := rig.StartOrigin(t, handler), rig.StartOrigin(t, handler)
		n := rig.Start(t, rig.Options{Inside: true, Config: rig.Site(a.Addr + ", " + b.Addr)})
		got := n.Try(http.MethodGet, "/video", "")
		if (got.Err == nil) != whole || !strings.HasPrefix(body, got.Body) || a.Total() != 1 || b.Total() != 1 {
			t.Fatalf("with %s at the other origin: %d bytes, error %v, after %d and %d requests", etag, len(got.Body), got.Err, a.Total(), b.Total())
		}
		if whole {
			n.Expect("/video", "TCP_HIT", body)
		} else {
			n.Expect("/video", "TCP_MISS", body)
		}
	}
}
