package compression

import (
	"fmt"
	"io"
	"net/http"
	"slices"
	"testing"

	"tiercache/node/e2e/rig"
)

func TestPersonalResponsesAreCompressedOnRequest(t *testing.T) {
	t.Parallel()
	origin := startSite(t)
	settings := rig.Site(origin.Addr, withPersonal, "bypass: {rules: ['/40000*, bypass']}")
	child := rig.StartCluster(t, 1, 1, rig.Options{Config: settings, Inside: true}).Children[0]
	for target, size := range map[string]int{"/2000?Cache-Control=private": small, "/70000?Cache-Control=no-store&unsized": large, "/40000": medium} {
		for _, coding := range codings {
			version := origin.version.Add(1)
			r := awaitCoded(t, child, target, coding, page(version, size))
			if !variesByCoding(r) || !variesByCoding(expectPlain(t, child, target, page(version, size))) {
				t.Errorf("%s lacks Vary", target)
			}
			if size == large {
				continue // that page takes no conditions
			}
			etag := r.Header.Get("ETag")
			if r := child.Get(target, accepting(coding), "If-None-Match: "+etag); r.Status != http.StatusNotModified || r.Header.Get("ETag") != etag {
				t.Errorf("%s with its ETag %s: got %d %v", target, etag, r.Status, r.Header)
			}
			if r := child.Get(target, fmt.Sprintf(`If-None-Match: "v%d"`, version)); r.Status != http.StatusNotModified || !variesByCoding(r) {
				t.Errorf("%s with the plain ETag: got %d %v", target, r.Status, r.Header)
			}
			expectPlain(t, child, target, page(version, size), "If-None-Match: "+etag)
			expectPlain(t, child, target, page(version, size)[5:10], accepting(coding), "Range: bytes=5-9")
			awaitCoded(t, child, target, coding, page(version, size), "Range: bytes=5-9", "If-Range: "+etag)
		}
	}
	expectPlain(t, child, "/100?Cache-Control=private&unsized", page(origin.version.Load(), 100), accepting("gzip"))
}

func TestTheOriginMayStillCompressWhatIsNotStored(t *testing.T) {
	t.Parallel()
	cacheControl := make(chan string, 1)
	origin := startSite(t)
	front := rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		reply := rig.Read(rig.Send(rig.NewClient(), r.Method, "http://"+origin.Addr+"/2000?gzip", rig.Host, nil, []string{accepting(r.Header.Get("Accept-Encoding"))})) //nolint:bodyclose // Read closes it
		w.Header()["Content-Encoding"] = reply.Header["Content-Encoding"]
		w.Header().Set("Content-Type", "text/html")
		w.Header().Set("Cache-Control", <-cacheControl)
		fmt.Fprint(w, reply.Body)
	})
	n := startNode(t, front, on)
	for _, step := range []struct{ cacheControl, accepted, coding string }{
		{"private", "gzip", ""}, {"private", "gzip", "gzip"}, {"max-age=60", "gzip", "gzip"}, {"max-age=60", "identity", ""},
	} {
		cacheControl <- step.cacheControl
		if r := n.Get("/", accepting(step.accepted)); codingOf(r) != step.coding || decode(r) != page(0, small) {
			t.Fatalf("%+v: got %v", step, r.Header)
		}
	}
	awaitCoded(t, n, "/", "br", page(0, small))
}

func TestAWriteMayBeGuardedByACodedETag(t *testing.T) {
	t.Parallel()
	origin := startSite(t)
	child := rig.StartCluster(t, 1, 1, rig.Options{Config: rig.Site(origin.Addr, on), Inside: true}).Children[0]
	etag := awaitCoded(t, child, "/2000", "br", page(0, small)).Header.Get("ETag")
	for _, want := range []int{http.StatusOK, http.StatusPreconditionFailed} {
		if r := child.Try(http.MethodPut, "/2000", "new", "If-Match: "+etag); r.Status != want || origin.Last().Header.Get("If-Match") != `"v0"` {
			t.Errorf("got %d, want %d; the origin saw %v", r.Status, want, origin.Last().Header)
		}
		origin.version.Add(1)
	}
}

func TestAStreamIsNotHeldBack(t *testing.T) {
	t.Parallel()
	first, rest := page(1, small), page(2, large)
	proceed := make(chan bool, 1)
	origin := rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/plain")
		w.Header().Set("Cache-Control", r.URL.Path[1:])
		fmt.Fprint(w, first)
		_ = http.NewResponseController(w).Flush()
		select {
		case completes := <-proceed:
			if !completes {
				panic(http.ErrAbortHandler)
			}
			fmt.Fprint(w, rest)
		case <-r.Context().Done():
		}
	})
	n := startNode(t, origin, withPersonal)
	for _, target := range []string{"/private", "/max-age=60"} {
		response, err := n.Open(http.MethodGet, target, nil, accepting("gzip")) //nolint:bodyclose // Read closes it
		if err != nil {
			t.Fatal(err)
		}
		begun := make([]byte, len(first))
		_, err = io.ReadFull(response.Body, begun)
		proceed <- true
		if r := rig.Read(response, err); string(begun) != first || r.Body != rest || r.Err != nil {
			t.Errorf("%s: got %.40q and %.40q, %v", target, begun, r.Body, r.Err)
		}
	}
	awaitCoded(t, n, "/max-age=60", "gzip", first+rest)
	for _, target := range []string{"/no-store", "/max-age=61"} {
		proceed <- false
		if r := n.Try(http.MethodGet, target, "", accepting("gzip")); r.Err == nil && r.Status == http.StatusOK {
			t.Errorf("%s broke off at the origin, and came as if whole: %v", target, r.Header)
		}
	}
}

// The origin knows only the plain bytes, so it must not be asked for the rest of a coded body.
func TestAPersonalDownloadIsNotResumedInAnotherCoding(t *testing.T) {
	t.Parallel()
	origin := startSite(t)
	n := startNode(t, origin.Origin, withPersonal, "bypass: {rules: ['/40000*, bypass']}")
	for target, size := range map[string]int{"/2000?Cache-Control=private": small, "/40000": medium} {
		begun := awaitCoded(t, n, target, "gzip", page(0, size))
		for _, condition := range []string{"If-Match: " + begun.Header.Get("ETag"), "If-Range: " + begun.Header.Get("Last-Modified")} {
			r := n.Get(target, accepting("gzip"), "Range: bytes=100-", condition)
			if r.Status != http.StatusOK || decode(r) != page(0, size) {
				t.Errorf("%s with %s: got %d in %q", target, condition, r.Status, codingOf(r))
			}
		}
		expectPlain(t, n, target, page(0, size)[100:], "Range: bytes=100-", "If-Range: "+begun.Header.Get("Last-Modified"))
	}
	n.Try(http.MethodPut, "/40000", "new", "Range: bytes=0-2", `If-Match: "v0~tc-gzip-s-1"`)
	if !slices.Equal(origin.Last().Header["Range"], []string{"bytes=0-2"}) {
		t.Errorf("a write lost its Range: %v", origin.Last().Header)
	}
}

func TestSignedInVisitorGetsTheCodedCopyOfAConfirmedFile(t *testing.T) {
	t.Parallel()
	n := startNode(t, startSite(t).Origin, on, "ttl: {policy: standard}")
	const script = "/40000?Content-Type=text/javascript&Cache-Control=public,max-age=0"
	awaitCoded(t, n, script, "br", page(0, medium))
	made := n.Metric(compressions)
	r := awaitCoded(t, n, script, "br", page(0, medium), "Cookie: sid=1")
	if n.Metric(compressions) != made {
		t.Error("it was compressed anew")
	}
	if again := n.Get(script, accepting("br"), "Cookie: sid=1", "If-None-Match: "+r.Header.Get("ETag")); again.Status != 304 {
		t.Errorf("its revalidation got %d", again.Status)
	}

	const document = "/40000?Cache-Control=public,max-age=0"
	awaitCoded(t, n, document, "br", page(0, medium))
	expectPlain(t, n, document, page(0, medium), accepting("br"), "Cookie: sid=1")
}

func TestPersonalResponseThatArrivesInPartsIsSentWhole(t *testing.T) {
	t.Parallel()
	const size = 2<<20 + 5
	n := startNode(t, startSite(t).Origin, withPersonal, "origin: {part_size: 1MiB}")
	if got := decode(n.Get(fmt.Sprintf("/%d?Cache-Control=private", size), accepting("gzip"))); got != page(0, size) {
		t.Errorf("got %d of %d bytes", len(got), size)
	}
}

func TestAResumeByDateJoinsNoCodedBytesToPlainOnes(t *testing.T) {
	t.Parallel()
	origin := startSite(t)
	n := startNode(t, origin.Origin, on)
	const target = "/40000?dated&gzip&Cache-Control=private"
	first := n.Get(target, accepting("gzip"))
	n.Get(target, accepting("gzip"), "Range: bytes=100-", "If-Range: "+first.Header.Get("Last-Modified"))
	if sent := origin.Last().Header; sent.Get("Range") != "" && sent.Get("Accept-Encoding") != "identity" {
		t.Errorf("the origin was asked for a range of its coded body: %v", sent)
	}
}
