package e2e

import (
	"bytes"
	"fmt"
	"net"
	"net/http"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

func TestHitInRAMAllocatesNothing(t *testing.T) {
	if rig.Race() {
		t.Skip("the race detector empties pools at random")
	}
	body := rig.Text("page", 1024) + "end"
	origin := rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		if w.Header().Set("Cache-Control", "max-age=600"); r.URL.Path == "/varied" {
			w.Header().Set("Vary", "Accept-Encoding")
		}
		w.Header().Set("Content-Length", fmt.Sprint(len(body)))
		fmt.Fprint(w, body)
	})
	n := rig.Start(t, rig.Options{Config: rig.Site(origin.Addr)})
	allocated := func() float64 { return n.Metric("go_memstats_mallocs_total") }
	conn, err := net.Dial("tcp", n.Addr)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()

	const hits = 20_000
	for _, target := range []string{"/plain?v=1", "/varied"} {
		n.Expect(target, "TCP_MISS", body, "Accept-Encoding: gzip, br")
		request := fmt.Appendf(nil, "GET %s HTTP/1.1\r\nHost: %s\r\nAccept-Encoding: gzip, br\r\nUser-Agent: test\r\n\r\n", target, rig.Host)
		before, response := allocated(), make([]byte, 4096)
		for range hits {
			_ = conn.SetDeadline(time.Now().Add(rig.Timeout))
			_, err = conn.Write(request)
			for got := 0; err == nil && !bytes.HasSuffix(response[:got], []byte(body)); {
				var more int
				more, err = conn.Read(response[got:])
				got += more
			}
			if err != nil {
				t.Fatal(err)
			}
		}
		// A reading of the metrics and the node's timers allocate a few thousand times themselves.
		if count := allocated() - before; count > hits/2 || origin.Count(target) != 1 {
			t.Errorf("%s: %.0f allocations in %d hits, and %d fetches", target, count, hits, origin.Count(target))
		}
	}
}
