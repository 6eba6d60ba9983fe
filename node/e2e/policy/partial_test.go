package policy

import (
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

// serveFile has the origin answer conditions and ranges as a file server does.
func (s *site) serveFile(body, cacheControl string) (modified string) {
	changed := s.clock.Now().Add(-time.Hour)
	s.handle(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("ETag", `"v1"`)
		w.Header().Set("Cache-Control", cacheControl)
		w.Header().Set("Content-Type", "video/mp4")
		http.ServeContent(w, r, "", changed, strings.NewReader(body))
	})
	return changed.UTC().Format(http.TimeFormat)
}

// storedOrNot makes each request as the first for its URL, and then again: of a stored
// object, and of one that is known not to be stored. The client must not be able to tell.
func (s *site) storedOrNot(body string, check func(request func(method string, fields ...string) []rig.Reply, modified string)) {
	for _, cacheControl := range []string{"max-age=60", "no-store"} {
		check(func(method string, fields ...string) []rig.Reply {
			target := "/" + strconv.Itoa(s.origin.Total())
			first := s.Try(method, target, "", fields...)
			if cacheControl == "no-store" {
				return []rig.Reply{first, s.Try(method, target, "", fields...)}
			}
			s.Expect(target, hit, body)
			rig.Eventually(s.t, "it is stored", func() bool { return len(s.Stored(target)) == 1 })
			before := s.origin.Total()
			second := s.Try(method, target, "", fields...)
			equal(s.t, "requests at the origin", s.origin.Total(), before)
			return []rig.Reply{first, second}
		}, s.serveFile(body, cacheControl))
	}
}

func TestConditions(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		earlier, later := s.date(-7200), s.date(-60)
		s.storedOrNot("0123456789", func(request func(string, ...string) []rig.Reply, modified string) {
			for conditions, want := range map[string]int{
				`If-None-Match: "v1"`:                                304,
				`If-None-Match: "v0", W/"v1"`:                        304,
				`If-None-Match: *`:                                   304,
				`If-None-Match: "v1"|Range: bytes=0-1`:               304,
				`If-None-Match: "v0"|If-Modified-Since: ` + modified: 200,
				"If-Modified-Since: " + modified:                     304,
				"If-Modified-Since: " + later:                        304,
				"If-Modified-Since: " + earlier:                      200,
				"If-Modified-Since: yesterday":                       200,
				`If-Match: "v1"|If-Unmodified-Since: ` + earlier:     200,
				`If-Match: W/"v1"`:                                   412,
				`If-Match: "v0"|If-None-Match: "v1"`:                 412,
				"If-Unmodified-Since: " + earlier:                    412,
				`Range: bytes=0-1|If-Range: "v1"`:                    206,
				"Range: bytes=0-1|If-Range: " + modified:             206,
				`Range: bytes=0-1|If-Range: "v0"`:                    200,
				`Range: bytes=0-1|If-Range: W/"v1"`:                  200,
				"Range: bytes=0-1|If-Range: " + later:                200,
				"Range: bytes=10-":                                   416,
			} {
				for _, r := range request(http.MethodGet, strings.Split(conditions, "|")...) {
					equal(t, conditions, r.Status, want)
					switch want {
					case 200:
						isWhole(t, r, "0123456789")
					case 304:
						equal(t, "ETag", r.Header.Get("ETag"), `"v1"`)
					case 416:
						equal(t, "Content-Range", r.Header.Get("Content-Range"), "bytes */10")
					}
				}
			}
		})
	})
}

func TestRangesAndHEAD(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		for _, size := range []int{1000, 2_200_000} {
			body := rig.Text("film", size)
			contentRange := func(from, to int) string { return fmt.Sprintf("bytes %d-%d/%d", from, to-1, size) }
			s.storedOrNot(body, func(request func(string, ...string) []rig.Reply, _ string) {
				for asked, want := range map[string][2]int{"5-9": {5, 10}, "-7": {size - 7, size}, "900-9999999": {900, size}} {
					for _, r := range request(http.MethodGet, "Range: bytes="+asked) {
						isWhole(t, r, body[want[0]:want[1]])
						equal(t, "Content-Range", r.Header.Get("Content-Range"), contentRange(want[0], want[1]))
					}
				}
				for _, r := range request(http.MethodGet, "Range: bytes=1-2,-3") {
					_, params, _ := mime.ParseMediaType(r.Header.Get("Content-Type"))
					parts := multipart.NewReader(strings.NewReader(r.Body), params["boundary"])
					for _, want := range [][2]int{{1, 3}, {size - 3, size}} {
						part, err := parts.NextPart()
						equal(t, "a part", err, nil)
						text, _ := io.ReadAll(part)
						equal(t, "its bytes", string(text), body[want[0]:want[1]])
						equal(t, "its fields", part.Header.Get("Content-Type")+part.Header.Get("Content-Range"), "video/mp4"+contentRange(want[0], want[1]))
					}
					_, err := parts.NextPart()
					equal(t, "the end", err, io.EOF)
				}
				for _, r := range request(http.MethodHead) {
					isWhole(t, r, "")
					equal(t, "Content-Length", r.Header.Get("Content-Length"), strconv.Itoa(size))
				}
			})
		}
	})
}

func TestTooManyOrOverlappingRangesGetTheWholeObject(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		body, ranges := rig.Text("a", 100), "Range: bytes=0-0"
		s.serve(200, body)
		s.Expect("/a", miss, body, "Range: bytes=0-10,5-20")
		for i := 1; i < 16; i++ {
			ranges += fmt.Sprintf(",%d-%d", 2*i, 2*i)
		}
		equal(t, "16 ranges", s.Get("/a", ranges).Status, 206)
		s.Expect("/a", hit, body, ranges+",90-90")

		s.serve(404, "none")
		equal(t, "a range of an error", s.Expect("/b", miss, "none", "Range: bytes=0-1", "If-None-Match: *").Status, 404)
	})
}

func TestAMadeUpETagNeverReachesTheOrigin(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		s.serve(200, "one")
		etag := s.Get("/a").Header.Get("ETag")
		for _, n := range s.nodes() {
			n.Expect("/a", imsHit, "", "If-None-Match: "+etag)
		}
		s.Expect("/a", hit, "ne", "Range: bytes=1-", "If-Range: "+etag)
		s.wait(1800)
		s.serve(200, "two", "Cache-Control: no-store")
		s.Expect("/a", refMiss, "two", "If-None-Match: "+etag)
		s.Expect("/a", miss, "two", "If-None-Match: "+etag)
		s.Expect("/a", miss, "two", "Range: bytes=1-", "If-Range: "+etag)
		s.Try(http.MethodPut, "/a", "three", "If-Match: "+etag)
		equal(t, "the write is still guarded", s.origin.Last().Header.Get("If-Match") != "", true)
		for _, r := range s.origin.Requests() {
			if sent := fmt.Sprint(r.Header); strings.Contains(sent, etag) {
				t.Fatalf("the origin got %s", sent)
			}
		}
	})
}

func TestAnObjectLargerThanTheStoreIsPassedThrough(t *testing.T) {
	t.Parallel()
	s := newSite(t, false)
	n := rig.Start(t, rig.Options{Inside: true, Config: rig.Site(s.origin.Addr) + "store: {disks: [{path: " + t.TempDir() + ", size: 16MiB}]}"})
	body := rig.Text("large", 9<<20)
	s.serve(200, body)
	for range 2 {
		says(t, n.Expect("/sized", miss, body), "Cache-Status", "detail=too-large")
	}
	s.inHalves(body, false, true).open()
	for range 2 {
		n.Expect("/unsized", miss, body)
	}
}

func TestClientsOfOnePartWaitForOneFetch(t *testing.T) {
	t.Parallel()
	s := newSite(t, false, "origin: {receive_timeout: 60, part_size: 1MiB}")
	body := rig.Text("video", 3<<20)
	s.serveFile(body, "max-age=60")
	s.Get("/a", "Range: bytes=0-9")
	file, slow, before := *s.handler.Load(), newGate(t), s.origin.Total()
	s.handle(func(w http.ResponseWriter, r *http.Request) { slow.pass(); file(w, r) })
	done := together(5, func(int) rig.Reply { return s.Try(http.MethodGet, "/a", "", "Range: bytes=-10") })
	s.awaitWaiters(4)
	slow.open()
	for _, r := range done() {
		equal(t, "the tail", r.Body, body[len(body)-10:])
	}
	s.asked("/a", before+1)
}
