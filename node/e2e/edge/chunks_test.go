package edge

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"tiercache/node/e2e/rig"
)

// Each of these is followed by the two bytes "ok".
var (
	goodChunkLines      = []string{"2 ;a=b\r\n", "2\t; a = \"b;\\\"\" ;c\r\n", "2;a\r\n", "0002 \r\n"}
	ambiguousChunkLines = []string{"2 ;a=b\n", "2 ;a=\"b\r\n", "2;a=\"b\r\n", "2 ;a\rb\r\n", "2 2\r\n", "2 ;" + strings.Repeat("a", 5000) + "\r\n"}
)

func chunksBeginning(line string) string { return line + "ok\r\n0 ;last\r\nSum: 1\r\n\r\n" }

func TestAnOriginsChunkLines(t *testing.T) {
	onBothRoutes(t, func(t *testing.T, tiers int) {
		origin := startRawOrigin(t, func(r *http.Request, _ string) string {
			line, _ := strconv.Unquote(r.Header.Get("Line"))
			return "HTTP/1.1 200 OK\r\nConnection: close\r\nCache-Control: max-age=600\r\nTransfer-Encoding: chunked\r\n\r\n" + chunksBeginning(line)
		})
		n := startRoute(t, tiers, rig.Options{Config: rig.Site(origin, "origin: {exclusion: 100}")})
		for i, line := range goodChunkLines {
			n.Expect(fmt.Sprint("/good", i), "TCP_MISS", "ok", "Line: "+strconv.Quote(line))
			n.Expect(fmt.Sprint("/good", i), "TCP_HIT", "ok")
		}
		for i, line := range ambiguousChunkLines {
			target := fmt.Sprint("/bad", i)
			if r := n.Try(http.MethodGet, target, "", "Line: "+strconv.Quote(line)); r.Status == http.StatusOK && r.Err == nil {
				t.Errorf("%.40q was read as %q", line, r.Body)
			}
		}
	})
}

func TestAnUploadsChunkLines(t *testing.T) {
	onBothRoutes(t, func(t *testing.T, tiers int) {
		origin := rig.StartOrigin(t, shop)
		n, upload := startRoute(t, tiers, rig.Options{Config: rig.Site(origin.Addr)}), head("PUT /a", "Transfer-Encoding: chunked")
		w := rig.Dial(t, n.Addr, nil)
		for _, line := range goodChunkLines {
			must(t, expectReply(w.Send(upload+chunksBeginning(line)).Reply(), "/aok"))
		}
		for _, line := range ambiguousChunkLines {
			w := rig.Dial(t, n.Addr, nil).Send(upload + chunksBeginning(line) + head("GET /second"))
			w.Expect(http.StatusBadRequest)
			w.ExpectEnd()
		}
		if origin.Count("/second") > 0 {
			t.Error("what followed a refused body was served")
		}
	})
}
