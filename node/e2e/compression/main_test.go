package compression

import (
	"compress/gzip"
	"encoding/hex"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/klauspost/compress/zstd"
	brrr "github.com/molecule-man/go-brrr"

	"tiercache/node/e2e/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

const (
	on           = "compress: {enabled: on}"
	withPersonal = "compress: {enabled: on, personal: on}"
	compressions = `tiercache_compressions_total{vhost="` + rig.Host + `"}`
)

var codings = []string{"br", "zstd", "gzip"}

// The sizes of pages whose plain and coded bodies are inline, chunked and inline, and both chunked.
const small, medium, large = 2000, 40_000, 70_000

// page compresses to about half.
func page(version int64, size int) string {
	return (fmt.Sprintf("version %d ", version) + hex.EncodeToString([]byte(rig.Text(fmt.Sprint(version), size/2+1))))[:size]
}

var modified = time.Date(2020, 1, 1, 0, 0, 0, 0, time.UTC)

// site serves /SIZE. Parameters with a capital are the response's fields. With gzip, it compresses for those who ask.
type site struct {
	*rig.Origin
	version atomic.Int64
}

func startSite(t *testing.T) *site {
	s := &site{}
	s.Origin = rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		size, _ := strconv.Atoi(r.URL.Path[1:])
		version, query, h := s.version.Load(), r.URL.Query(), w.Header()
		h.Set("Content-Type", "text/html; charset=utf-8")
		h.Set("Cache-Control", "max-age=3600")
		h.Set("ETag", fmt.Sprintf(`%s"v%d"`, query.Get("weak"), version))
		for name, values := range query {
			if name[0] < 'a' {
				h[name] = values
			}
		}
		if query.Has("dated") {
			h.Del("ETag")
		}
		switch body := page(version, size); {
		case query.Get("gzip") == "always", query.Has("gzip") && strings.Contains(r.Header.Get("Accept-Encoding"), "gzip"):
			h.Set("Content-Encoding", "gzip")
			coded := gzip.NewWriter(w)
			fmt.Fprint(coded, body)
			coded.Close()
		case query.Has("unsized"):
			_ = http.NewResponseController(w).Flush()
			fmt.Fprint(w, body)
		default:
			http.ServeContent(w, r, "", modified.Add(time.Duration(version)*time.Second), strings.NewReader(body))
		}
	})
	return s
}

func startNode(t *testing.T, origin *rig.Origin, settings ...string) *rig.Node {
	return rig.Start(t, rig.Options{Config: rig.Site(origin.Addr, settings...), Inside: true})
}

// purgeEverywhere repeats a call that some node was too slow to acknowledge.
func purgeEverywhere(t *testing.T, n *rig.Node, call string) {
	t.Helper()
	rig.Eventually(t, "all acknowledge "+call, func() bool { return !n.Invalidate(call).Partial })
}

func accepting(coding string) string { return "Accept-Encoding: " + coding }

func codingOf(r rig.Reply) string { return r.Header.Get("Content-Encoding") }

func variesByCoding(r rig.Reply) bool {
	return strings.Count(strings.Join(r.Header.Values("Vary"), ","), "Accept-Encoding") == 1
}

// decode gives a reply's plain body, or what is wrong with it.
func decode(r rig.Reply) string {
	var plain io.Reader = strings.NewReader(r.Body)
	var err error
	switch codingOf(r) {
	case "gzip":
		plain, err = gzip.NewReader(plain)
	case "br":
		plain = brrr.NewReader(plain)
	case "zstd":
		var d *zstd.Decoder
		d, err = zstd.NewReader(plain, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(8_000_000))
		defer d.Close()
		plain = d
	}
	if err != nil {
		return err.Error()
	}
	body, err := io.ReadAll(plain)
	if err != nil {
		return err.Error()
	}
	return string(body)
}

// awaitCoded asks until it gets the coding, since a body that is slow to arrive goes plain. Every reply must be right.
func awaitCoded(t *testing.T, n *rig.Node, target, coding, want string, fields ...string) (r rig.Reply) {
	t.Helper()
	rig.Eventually(t, target+" comes in "+coding, func() bool {
		r = n.Get(target, append([]string{accepting(coding)}, fields...)...)
		if got := decode(r); got != want {
			t.Fatalf("%s in %q: got %d %.60q, want %.60q", target, codingOf(r), r.Status, got, want)
		}
		return codingOf(r) == coding
	})
	return r
}

// expectPlain asks thrice, so that a miss, a hit and a key that is known not to be stored are all seen.
func expectPlain(t *testing.T, n *rig.Node, target, want string, fields ...string) (r rig.Reply) {
	t.Helper()
	for range 3 {
		r = n.Get(target, fields...)
		if codingOf(r) != "" || r.Body != want {
			t.Fatalf("%s with %q: got %d in %q, %.60q", target, fields, r.Status, codingOf(r), r.Body)
		}
	}
	return r
}
