package edge

import (
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"tiercache/node/e2e/rig"
)

const (
	largestRequestHead  = 32 << 10
	largestResponseHead = 64 << 10
	storable            = "Connection: close\r\nCache-Control: max-age=600\r\n"
	storableOK          = "HTTP/1.1 200 OK\r\n" + storable
)

// filledHead is a response whose head is as large as an origin's may be, most of it repeats of filler.
func filledHead(start, filler, end string) string {
	start += "Content-Length: 2\r\nX:"
	return start + strings.Repeat(filler, (largestResponseHead-len(start)-len(end))/len(filler)) + end + "ok"
}

var oddResponses = map[string]string{
	"/largest-head":  filledHead(storableOK, "x", "\r\n\r\n"),
	"/tersest-head":  filledHead(storableOK, "\nX:", "\n\n"), // it grows by two thirds when it is written out
	"/largest-error": filledHead("HTTP/1.1 404 Not Found\r\n"+storable, "x", "\r\n\r\n"),
	"/largest-hint":  strings.TrimSuffix(filledHead("HTTP/1.1 103 Early Hints\r\n", "\nX:", "\n\n"), "ok") + storableOK + "\r\nok",
	"/most-hints":    strings.Repeat("HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n", 16) + storableOK + "\r\nok",
	"/odd-interim":   "HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 102 Processing\r\n\r\nHTTP/1.1 199 \r\n\r\n" + storableOK + "\r\nok",
	"/trailers":      storableOK + "Trailer: Sum\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nok\r\n0\r\nSum: " + strings.Repeat("1", 60_000) + "\r\n\r\n",
	"/old":           "HTTP/1.0 200\r\n\r\nok",
	"/our-fields":    storableOK + "Tiercache-Failure: connect-failed 1000\r\nTiercache-Verdict: unshared=private\r\n\r\nok",
}

// oddOrigin gives one of oddResponses, or the status in /status/N, or else tells what it was asked.
func oddOrigin(r *http.Request, body string) string {
	if response, found := oddResponses[r.URL.Path]; found {
		return response
	}
	if status, found := strings.CutPrefix(r.URL.Path, "/status/"); found {
		return "HTTP/1.1 " + status + " Odd\r\n" + storable + "Content-Length: 2\r\n\r\nok"
	}
	return storableOK + "\r\n" + fmt.Sprintf("%s %s %s %q %s", r.Method, r.Host, r.RequestURI, r.Header["X"], body)
}

func oddRequests() []string {
	longest := "/" + strings.Repeat("a", 8<<10-1)
	filled := func(start string) string {
		return head(start, "X: "+strings.Repeat("a", largestRequestHead-len(head(start, "X: "))))
	}
	requests := []string{
		"GET /no-host HTTP/1.0\r\n\r\n", "GET /empty-host HTTP/1.0\r\nHost:\r\n\r\n", "PUT /no-host HTTP/1.0\r\nContent-Length: 2\r\n\r\nab",
		head("GET /no-host"), head("GET /claims-no-host", "Tiercache-No-Host: 1"),
		"GET /port HTTP/1.1\r\nHost: :80\r\n\r\n", "GET /host HTTP/1.1\r\nHost: " + strings.Repeat("a", 260) + "\r\n\r\n",
		"GET http://other.test/absolute HTTP/1.0\r\n\r\n", head("GET http://[::1]:81?absolute"), head("GET //a/b://c"),
		head("OPTIONS *"), "OPTIONS * HTTP/1.0\r\n\r\n", head("OPTIONS http://shop.test"),
		filled("GET /largest"), filled("DELETE " + longest), filled(strings.Repeat("M", 100) + " " + longest), head("GET " + longest),
		head("GET /most-fields", strings.Repeat("X:"+strings.Repeat("a", 28)+"\r\n", 999)+"X:"),
		head("PUT /upload", "Transfer-Encoding: chunked", "Trailer: Sum", "TE: trailers") + "2\r\nab\r\n0\r\nSum: 1\r\n\r\n",
	}
	for target := range oddResponses {
		requests = append(requests, head("GET "+target), head("DELETE "+target))
	}
	for _, status := range []int{203, 204, 205, 226, 299, 300, 304, 399, 407, 416, 421, 426, 499, 502, 504, 508, 599, 600, 999} {
		requests = append(requests, head("GET /status/"+strconv.Itoa(status)), head("DELETE /status/"+strconv.Itoa(status)))
	}
	return requests
}

// outcome is what a client makes of a request, less the fields that name the nodes.
func outcome(t *testing.T, n *route, request string) (text string, final rig.Reply) {
	w := rig.Dial(t, n.Addr, nil).Send(request)
	defer w.Close()
	for final.Status < http.StatusOK && final.Err == nil {
		final = w.Reply()
		text += fmt.Sprintln(final.Status, final.Err, len(final.Header["X"]), len(final.Header.Get("X")), final.Body)
	}
	return text, final
}

func oddSite(origin string) rig.Options {
	return rig.Options{Config: "vhosts: [{name: shop.test, default: on, preset: web, origin: {addresses: [" + origin + "]}}]\n"}
}

func TestWhatOneNodeServesTwoTiersServe(t *testing.T) {
	t.Parallel()
	site := oddSite(startRawOrigin(t, oddOrigin))
	one, two := startRoute(t, 1, site), startRoute(t, 2, site)
	for _, request := range oddRequests() {
		for range 2 { // the second may be a hit
			want, alone := outcome(t, one, request)
			got, tiered := outcome(t, two, request)
			if alone.Err != nil || alone.Result() == "TCP_ERROR" && !strings.HasPrefix(request, "GET /status/304") {
				t.Errorf("%.50q: one node gives %.200q", request, want)
			}
			if got != want || tiered.Result() != alone.Result() {
				t.Errorf("%.50q: one node gives %s %.200q, and two tiers %s %.200q", request, alone.Result(), want, tiered.Result(), got)
			}
		}
	}
	if want, got := withoutAuthority(t, one), withoutAuthority(t, two); got != want || !strings.Contains(want, "/no-authority") {
		t.Errorf("over HTTP/2, one node gives %q, and two tiers %q", want, got)
	}
	expectNoFallback(t, two)
}

func expectNoFallback(t *testing.T, child *route) {
	t.Helper()
	asked := child.Metric(`tiercache_upstream_requests_total{upstream="origin",vhost="shop.test"}`)
	if asked > 0 {
		t.Errorf("the child went past its parent %v times", asked)
	}
}

// withoutAuthority gives the start of the body for an HTTP/2 request that names no host.
func withoutAuthority(t *testing.T, n *route) string {
	w := rig.Dial(t, n.secure.addr, n.secure.certificate.Trust(rig.Host, "h2")).Send(http2.ClientPreface)
	defer w.Close()
	var block strings.Builder
	for _, f := range [][2]string{{":method", "GET"}, {":scheme", "https"}, {":path", "/no-authority"}} {
		must(t, hpack.NewEncoder(&block).WriteField(hpack.HeaderField{Name: f[0], Value: f[1]}))
	}
	frames := http2.NewFramer(w.Conn, w.Input)
	must(t, frames.WriteSettings())
	must(t, frames.WriteHeaders(http2.HeadersFrameParam{StreamID: 1, BlockFragment: []byte(block.String()), EndHeaders: true, EndStream: true}))
	for {
		frame, err := frames.ReadFrame()
		must(t, err)
		if data, isData := frame.(*http2.DataFrame); isData {
			return string(data.Data())
		}
	}
}

// Each 304 adds its fields to the stored ones, so an entry's head can outgrow any that an origin may send.
func TestAHeadThatRevalidationsHaveGrownIsServed(t *testing.T) {
	onBothRoutes(t, func(t *testing.T, tiers int) {
		origin := rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Cache-Control", "no-cache")
			w.Header().Set("ETag", `"1"`)
			w.Header().Set(r.Header.Get("Add"), strings.Repeat("x", 60_000))
			if r.Header.Get("If-None-Match") != "" {
				w.WriteHeader(http.StatusNotModified)
				return
			}
			_, _ = io.WriteString(w, "ok")
		})
		n := startRoute(t, tiers, oddSite(origin.Addr))
		for i := range 6 {
			r := n.Get("/a", fmt.Sprint("Add: X-", i))
			must(t, expectReply(r, "ok"))
			if r.Header.Get("X-0") == "" {
				t.Fatalf("response %d has lost a stored field", i)
			}
		}
		if tiers == 2 {
			expectNoFallback(t, n)
		}
	})
}

func TestARequestWithoutAHostPassesThroughAReleasedParent(t *testing.T) {
	t.Parallel()
	site := oddSite(startRawOrigin(t, oddOrigin))
	site.Program = rig.ReleasedBinary(t)
	site.Config = strings.Replace(site.Config, " preset: web,", "", 1)
	c := rig.StartCluster(t, 1, 0, site)
	child := c.Prepare("child")
	child.Program = rig.Binary(t)
	child.Launch()
	c.AwaitAgreement()
	r := rig.Dial(t, child.Addr, nil).Send("GET /a HTTP/1.0\r\n\r\n").Expect(http.StatusOK)
	if !strings.Contains(r.Header.Get("Via"), c.Parents[0].Name) {
		t.Errorf("it came by way of %q", r.Header.Get("Via"))
	}
}
