package policy

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"tiercache/node/e2e/rig"
)

// serveInPieces has the origin send at most so many bytes of any range.
func (s *site) serveInPieces(body string, most int, fields ...string) {
	s.handle(func(w http.ResponseWriter, r *http.Request) {
		first, last := 0, len(body)-1
		if n, _ := fmt.Sscanf(r.Header.Get("Range"), "bytes=%d-%d", &first, &last); n == 0 {
			respond(w, r, 200, body, fields...)
			return
		}
		last = min(last, first+most-1, len(body)-1)
		w.Header().Set("Content-Range", fmt.Sprintf("bytes %d-%d/%d", first, last, len(body)))
		respond(w, r, 206, body[first:last+1], fields...)
	})
}

func TestAShortRangeIsRelayed(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		body := rig.Text("film", 3000)
		s.serveInPieces(body, 1000, "Cache-Control: no-store", `ETag: "1"`)
		for _, target := range []string{"/a", "/a", "/bypassed"} {
			r := s.Get(target, "Range: bytes=0-")
			equal(t, target, fmt.Sprint(r.Status, " ", r.Header.Get("Content-Range"), r.Body == body[:1000]), "206 bytes 0-999/3000true")
		}
		s.Expect("/a", miss, body)
	}, "bypass: {rules: ['/bypassed']}")
}

func TestTheRestOfAShortPartIsFetched(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		body := rig.Text("film", 2_500_000)
		s.serveInPieces(body, 400_000, tenSeconds, `ETag: "1"`)
		isWhole(t, s.Get("/a", "Range: bytes=1500000-"), body[1_500_000:])
		isWhole(t, s.Get("/a"), body)
		for _, r := range s.origin.Requests() {
			equal(t, "it asks for a range", strings.HasPrefix(r.Header.Get("Range"), "bytes="), true)
		}
		s.Expect("/a", hit, body)

		s.handle(func(w http.ResponseWriter, r *http.Request) {
			s.serveInPieces(strings.ToUpper(body), 400_000, tenSeconds, `ETag: "2"`)
			w.Header().Set("Content-Range", "bytes 0-9/2500000")
			respond(w, r, 206, body[:10], tenSeconds, `ETag: "1"`)
		})
		equal(t, "two versions are not joined", s.Try(http.MethodGet, "/b", "").Err != nil, true)
	}, "origin: {part_size: 1}")
}
