package compression

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"tiercache/node/e2e/rig"
)

// acceptance is a value of Accept-Encoding, with the one coding that it may be sent, and others that it may be told to keep.
type acceptance struct{ field, preferred, others string }

var acceptances = []acceptance{
	{"br", "br", ""}, {"zstd", "zstd", ""}, {"gzip", "gzip", ""}, {"gzip, deflate, br, zstd", "br", "gzip zstd"},
	{"br;q=0, gzip", "gzip", ""}, {"br;q=0.5, ZSTD", "zstd", "br"}, {"identity", "", ""}, {"*;q=0, identity", "", ""}, {"deflate", "", ""},
}

// held is a whole response that a client has kept.
type held struct {
	rig.Reply
	version int64
}

// visitor asks for one URL at random, and holds every response against the origin's version.
type visitor struct {
	test   *testing.T
	origin *site
	nodes  []*rig.Node
	target string
	size   int
	held   []held
}

func TestWhateverIsSentDecodesToTheOriginsVersion(t *testing.T) {
	t.Parallel()
	origin := startSite(t)
	cluster := rig.StartCluster(t, 1, 2, rig.Options{Config: rig.Site(origin.Addr, withPersonal), Inside: true})
	runs, seen := 0, map[string]bool{}
	test, steps := t, 12
	if rig.Race() {
		steps = 4 // it makes the encoders very slow
	}
	rapid.Check(t, func(t *rapid.T) {
		runs++
		size := rapid.SampledFrom([]int{small, small, small, small, 34_000, 70_000}).Draw(t, "size")
		kind := rapid.SampledFrom([]string{"", "weak=W/", "dated", "unsized", "Vary=Accept-Encoding", "Cache-Control=private"}).Draw(t, "kind")
		v := visitor{test: test, origin: origin, nodes: cluster.Nodes(), size: size, target: fmt.Sprintf("/%d?run=%d&%s", size, runs, kind)}
		for range steps {
			if rapid.IntRange(0, 7).Draw(t, "action") == 7 {
				v.changeAndPurge(t)
				continue
			}
			r := v.ask(t)
			seen[fmt.Sprint(r.Status, codingOf(r) != "")] = true
		}
	})
	if !seen["200 true"] || !seen["304 false"] || !seen["206 false"] {
		t.Errorf("the runs saw only %v", seen)
	}
}

func (v *visitor) node(t *rapid.T) *rig.Node {
	return v.nodes[rapid.IntRange(0, len(v.nodes)-1).Draw(t, "node")]
}

func (v *visitor) changeAndPurge(t *rapid.T) {
	v.origin.version.Add(1)
	command := rapid.SampledFrom([]string{"purge", "hardpurge", "expire"}).Draw(t, "command")
	purgeEverywhere(v.test, v.node(t), command+"?url="+url.QueryEscape(rig.Host+v.target))
}

func (v *visitor) ask(t *rapid.T) rig.Reply {
	accepted := rapid.SampledFrom(acceptances).Draw(t, "acceptance")
	fields, condition := []string{accepting(accepted.field)}, ""
	var old held
	if len(v.held) > 0 {
		old = v.held[len(v.held)-1-rapid.IntRange(0, len(v.held)-1).Draw(t, "held")]
		condition = rapid.SampledFrom([]string{"If-None-Match", "If-Range", ""}).Draw(t, "condition")
	}
	if condition != "" {
		if rapid.IntRange(0, 3).Draw(t, "other coding") < 3 && codingOf(old.Reply) != "" {
			accepted = acceptance{codingOf(old.Reply), codingOf(old.Reply), ""}
		}
		fields = []string{accepting(accepted.field), condition + ": " + old.Header.Get("ETag")}
	}
	from, method := rapid.IntRange(0, small/4).Draw(t, "from"), http.MethodGet
	switch form := rapid.IntRange(0, 5).Draw(t, "form"); {
	case condition == "If-Range" || form == 4:
		fields = append(fields, fmt.Sprintf("Range: bytes=%d-", from))
	case form == 5:
		method = http.MethodHead
	}
	r := v.node(t).Try(method, v.target, "", fields...)
	version := v.origin.version.Load()
	right := r.Err == nil && (codingOf(r) == "" || codingOf(r) == accepted.preferred)
	stillGood := old.version == version && old.Header.Get("ETag") == r.Header.Get("ETag")
	switch {
	case r.Status == http.StatusNotModified:
		right = right && condition == "If-None-Match" && stillGood && strings.Contains(accepted.preferred+" "+accepted.others, codingOf(old.Reply))
	case r.Status == http.StatusPartialContent && condition == "If-Range":
		right = right && stillGood && codingOf(r) == codingOf(old.Reply) && r.Body == old.Body[from:]
	case r.Status == http.StatusPartialContent:
		right = right && codingOf(r) == "" && r.Body == page(version, v.size)[from:]
	case r.Status != http.StatusOK:
		right = false
	case method == http.MethodHead:
		right = right && v.agreesWithHeld(r, func(h held) bool {
			length := r.Header.Get("Content-Length")
			return h.version == version && (length == "" || length == strconv.Itoa(len(h.Body)))
		})
	default:
		right = right && decode(r) == page(version, v.size) && variesByCoding(r) && v.agreesWithHeld(r, func(h held) bool { return h.Body == r.Body })
		if r.Header.Get("ETag") != "" {
			v.held = append(v.held, held{r, version})
		}
	}
	if !right {
		t.Fatalf("%s %s with %s, at version %d: got %d %v, %.40q, %v", method, v.target, strings.Join(fields, "; "), version, r.Status, r.Header, decode(r), r.Err)
	}
	return r
}

// agreesWithHeld reports whether every earlier response with r's ETag is in r's coding, and agrees.
func (v *visitor) agreesWithHeld(r rig.Reply, agrees func(held) bool) bool {
	return !slices.ContainsFunc(v.held, func(h held) bool {
		return h.Header.Get("ETag") == r.Header.Get("ETag") && (codingOf(h.Reply) != codingOf(r) || !agrees(h))
	})
}
