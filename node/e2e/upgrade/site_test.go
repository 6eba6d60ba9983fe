package upgrade

import (
	"fmt"
	"net/http"
	"path"
	"strings"
	"sync"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

const (
	partsHost = "parts.test" // its objects are fetched and stored in parts
	partSize  = 1 << 20
)

// site is an origin whose objects can change. A path's extension decides the size and the
// caching fields of its response, and its directory is its tag.
type site struct {
	*rig.Origin

	mu       sync.Mutex
	versions map[string]int
}

func startSite(t *testing.T) *site {
	s := &site{versions: map[string]int{}}
	s.Origin = rig.StartOrigin(t, s.serve)
	return s
}

// config must be one that the release accepts too. A child cannot go round a parent that it fails to understand.
func (s *site) config() string {
	return fmt.Sprintf(`
store: {disks: [{path: disk-1, size: 64MiB}, {path: disk-2, size: 64MiB}]}
cluster: {purge_timeout: 30s}
defaults:
  origin: {addresses: [%q], exclusion: 0}
  origin_fallback: off
  error_status: gateway
  ttl: {connect_timeout: 1h, res4xx: 1h}
  bypass: {rules: ["/bypassed/*"]}
vhosts:
  - {name: %s}
  - {name: %s, origin: {part_size: %dB}}
`, s.Addr, rig.Host, partsHost, partSize)
}

func (s *site) serve(w http.ResponseWriter, r *http.Request) {
	target, variant := r.URL.Path, ""
	w.Header().Set("Cache-Control", "max-age=3600")
	switch path.Ext(target) {
	case ".varied":
		w.Header().Set("Vary", "Accept-Language")
		variant = r.Header.Get("Accept-Language")
	case ".private":
		w.Header().Set("Cache-Control", "private")
	case ".missing":
		w.WriteHeader(http.StatusNotFound)
		fmt.Fprint(w, s.body(target))
		return
	}
	w.Header().Set("Content-Type", "application/x-test")
	w.Header().Set("Surrogate-Key", tagOf(target))
	w.Header().Set("ETag", fmt.Sprintf(`"%d%s"`, s.version(target), variant))
	http.ServeContent(w, r, "", time.Time{}, strings.NewReader(s.variant(target, variant)))
}

func tagOf(target string) string { return path.Base(path.Dir(target)) }

func sizeOf(target string) int {
	switch path.Ext(target) {
	case ".empty":
		return 0
	case ".chunked":
		return 2*partSize + 1000
	}
	return 1000
}

func (s *site) version(target string) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.versions[target]
}

func (s *site) change(target string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.versions[target]++
}

// body is what the origin has at present.
func (s *site) body(target string) string { return s.variant(target, "") }

func (s *site) variant(target, language string) string {
	return rig.Text(fmt.Sprintf("%s %d %s", target, s.version(target), language), sizeOf(target))
}

// expect asks a node for a target, which must come with this result and the origin's present body.
func (s *site) expect(n *rig.Node, result, target string) rig.Reply {
	return n.Expect(target, result, s.body(target))
}

// expectRequests checks how often the origin has been asked for a target.
func (s *site) expectRequests(t *testing.T, target string, want int) {
	t.Helper()
	if got := s.Count(target); got != want {
		t.Errorf("the origin got %d requests for %s, want %d", got, target, want)
	}
}
