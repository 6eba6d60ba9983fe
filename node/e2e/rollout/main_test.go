package rollout

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"tiercache/node/e2e/rig"
)

const (
	hit  = "TCP_HIT"
	miss = "TCP_MISS"
)

func TestMain(m *testing.M) { rig.Main(m) }

// site is an origin whose bodies say what it is, which version it has, and what it was asked.
type site struct {
	*rig.Origin
	version atomic.Int64
}

func startSite(t *testing.T, name string) *site {
	s := new(site)
	s.Origin = rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		content, _ := io.ReadAll(r.Body)
		w.Header().Set("Cache-Control", "max-age=3600")
		w.Header().Set("Surrogate-Key", "all")
		if strings.HasPrefix(r.URL.Path, "/varied") {
			w.Header().Set("Vary", "X-Device")
		}
		fmt.Fprint(w, strings.TrimSpace(fmt.Sprint(name, s.version.Load(), " ", r.RequestURI, " ", r.Header.Get("X-Device"), string(content))))
	})
	return s
}

// vhost is a line of a list of vhosts.
func (s *site) vhost(settings string) string {
	return fmt.Sprintf("  - {origin: {addresses: [%s]}, %s}\n", s.Addr, settings)
}

func config(vhosts ...string) string { return "vhosts:\n" + strings.Join(vhosts, "") }

func reload(t *testing.T, n *rig.Node, text string) {
	t.Helper()
	if r := n.Reload(text); r.Status != http.StatusOK {
		t.Fatalf("reload: %d %s", r.Status, r.Body)
	}
}

func expectBody(t *testing.T, n *rig.Node, target, want string, fields ...string) {
	t.Helper()
	if r := n.Get(target, fields...); r.Body != want {
		t.Fatalf("%s %s %v: got %q (%s), want %q", n.Name, target, fields, r.Body, r.Header.Get("Cache-Status"), want)
	}
}
