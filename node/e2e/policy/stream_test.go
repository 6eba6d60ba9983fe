package policy

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"tiercache/node/e2e/rig"
)

var streamFields = []string{
	"Content-Type: text/event-stream|Cache-Control: no-store",
	"Content-Type: multipart/x-mixed-replace; boundary=frame|Cache-Control: no-cache",
	"Content-Type: multipart/x-mixed-replace; boundary=frame|Cache-Control: max-age=60",
	"Content-Type: application/x-ndjson|X-Accel-Buffering: no",
}

func setFields(w http.ResponseWriter, fields string) {
	for field := range strings.SplitSeq(fields, "|") {
		name, value, _ := strings.Cut(field, ": ")
		w.Header().Add(name, value)
	}
}

func (s *site) openLines(target string, fields ...string) (*http.Response, *bufio.Reader) {
	s.t.Helper()
	response, err := s.Open(http.MethodGet, target, nil, fields...)
	equal(s.t, "error", err, nil)
	s.t.Cleanup(func() { response.Body.Close() })
	return response, bufio.NewReader(response.Body)
}

func expectLine(t *testing.T, lines *bufio.Reader, want string) {
	t.Helper()
	line, err := lines.ReadString('\n')
	equal(t, "line", fmt.Sprint(line, err), want+"\n<nil>")
}

func TestAStreamMayBeSilentForLongerThanAFile(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		event := newGate(t)
		s.handle(func(w http.ResponseWriter, r *http.Request) {
			if i, err := strconv.Atoi(r.URL.Path[1:]); err == nil {
				setFields(w, streamFields[i])
			}
			if r.URL.Path != "/late" {
				sendNow(w, "first\n")
			}
			event.pass()
			sendNow(w, "second\n")
		})
		late := together(1, func(int) rig.Reply { return s.Try(http.MethodGet, "/late", "", "Accept: text/event-stream") })
		s.awaitAsked("/late", 1)
		var streams []*bufio.Reader
		for i := range streamFields {
			response, lines := s.openLines("/" + strconv.Itoa(i)) //nolint:bodyclose // closed with the test
			expectLine(t, lines, "first")
			equal(t, "stored", strings.Contains(response.Header.Get("Cache-Status"), "stored"), false)
			streams = append(streams, lines)
		}
		equal(t, "a file that is as silent is cut", s.Try(http.MethodGet, "/file", "").Err != nil, true)
		event.open()
		for _, lines := range streams {
			expectLine(t, lines, "second")
		}
		equal(t, "a head that comes with the first event", late()[0].Body, "second\n")
	}, "origin: {receive_timeout: 2s}")
}

func TestUnbufferedWithALifetimeIsStillStored(t *testing.T) {
	bothWays(t, func(_ *testing.T, s *site) {
		s.serve(200, "x", "X-Accel-Buffering: no", tenSeconds)
		s.Get("/a")
		s.Expect("/a", hit, "x")
	})
}

func TestEarlyHintsGoToTheClientThatFetched(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		page := newGate(t)
		s.handle(func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Link", "</style.css>; rel=preload")
			w.WriteHeader(http.StatusEarlyHints)
			page.pass()
			clear(w.Header())
			respond(w, r, 200, "page", tenSeconds)
		})
		const request = "GET /a HTTP/1.1\r\nHost: shop.test\r\n\r\n"
		first := rig.Dial(t, s.Addr, nil).Send(request)
		says(t, first.Expect(http.StatusEarlyHints), "Link", "style.css")
		waiter := rig.Dial(t, s.Addr, nil).Send(request)
		s.awaitWaiters(1)
		page.open()
		for _, r := range []rig.Reply{first.Expect(200), waiter.Expect(200), first.Send(request).Expect(200)} {
			equal(t, "page", r.Body+r.Header.Get("Link"), "page")
		}
		s.asked("/a", 1)
	})
}

func TestASignedInConnectionServesNobodyElse(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		signedIn := map[string]bool{} // by connection; the requests come one at a time
		turn := make(chan struct{}, 1)
		s.handle(func(w http.ResponseWriter, r *http.Request) {
			turn <- struct{}{}
			defer func() { <-turn }()
			signedIn[r.RemoteAddr] = signedIn[r.RemoteAddr] || r.Header.Get("Authorization") != ""
			_, _ = io.WriteString(w, strconv.FormatBool(signedIn[r.RemoteAddr]))
		})
		for i, scheme := range []string{"NTLM", "Negotiate", "ntlm"} {
			for _, method := range []string{http.MethodGet, http.MethodPost} {
				equal(t, "hers", s.Try(method, "/mail", "", "Authorization: "+scheme+" TlRMTVNTUAAD").Body, "true")
				equal(t, "another's", s.Try(method, "/other"+strconv.Itoa(i), "").Body, "false")
			}
		}
	})
}
