package e2e

import (
	"bytes"
	"fmt"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

func TestHitInRAMAllocatesNothing(t *testing.T) {
	if rig.Race() {
		t.Skip("the race detector empties pools at random")
	}
	small, large := rig.Text("page", 1024)+"end", rig.Text("film", 40_000)+"end"
	origin := rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		body := small
		switch r.URL.Path {
		case "/varied":
			w.Header().Set("Vary", "Accept-Encoding")
		case "/chunked":
			body = large
		}
		w.Header().Set("Cache-Control", "max-age=600")
		w.Header().Set("ETag", `"v1"`)
		w.Header().Set("Content-Length", fmt.Sprint(len(body)))
		fmt.Fprint(w, body)
	})
	n := rig.Start(t, rig.Options{Config: rig.Site(origin.Addr)})
	ruled := rig.Site(origin.Addr, "key: {ignore_params: [utm]}", "origin: {whole_client_request: on, url_rewrite: [{pattern: '/files/(.*)', replace: '/#1'}]}",
		"access: {rules: ['/guarded & $HEADER[X-Bot]', '*?utm=* & !IP[192.0.2.0/24]']}", "bypass: {rules: ['/guarded & $HEADER[X-Cart]']}") + "trusted_proxies: [127.0.0.1]\n"
	allocated := func() float64 { return n.Metric("go_memstats_mallocs_total") }
	conn, err := net.Dial("tcp", n.Addr)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()

	const hits = 20_000
	for _, c := range []struct{ target, body, field, ending string }{
		{"/plain?v=1", small, "User-Agent: test", small},
		{"/varied", small, "User-Agent: test", small},
		{"/unchanged", small, `If-None-Match: "v1"`, "\r\n\r\n"},
		{"/range", small, "Range: bytes=1000-", small[1000:]},
		{"/chunked", large, "User-Agent: test", large},
		{"/files/guarded?utm=1", small, "X-Forwarded-For: 192.0.2.1:4711", small},
	} {
		fetched, rewritten := strings.CutPrefix(c.target, "/files")
		if rewritten {
			n.Reload(ruled)
		}
		n.Expect(c.target, "TCP_MISS", c.body, "Accept-Encoding: gzip, br", "X-Forwarded-For: 192.0.2.1")
		request := fmt.Appendf(nil, "GET %s HTTP/1.1\r\nHost: %s\r\nAccept-Encoding: gzip, br\r\n%s\r\n\r\n", c.target, rig.Host, c.field)
		before, response, ending := allocated(), make([]byte, 1<<16), []byte(c.ending)
		for range hits {
			_ = conn.SetDeadline(time.Now().Add(rig.Timeout))
			_, err = conn.Write(request)
			for got := 0; err == nil && !bytes.HasSuffix(response[:got], ending); {
				var more int
				more, err = conn.Read(response[got:])
				got += more
			}
			if err != nil {
				t.Fatal(err)
			}
		}
		// A reading of the metrics and the node's timers allocate a few thousand times themselves.
		if count := allocated() - before; count > hits/2 || origin.Count(fetched) != 1 {
			t.Errorf("%s: %.0f allocations in %d hits, and %d fetches", c.target, count, hits, origin.Count(fetched))
		}
	}
}
