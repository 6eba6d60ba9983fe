package sites

import (
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"tiercache/node/e2e/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

// startNamed runs an origin that answers with its name and the target, and lets that be stored.
func startNamed(t *testing.T, name string) *rig.Origin {
	return rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "max-age=600")
		_, _ = io.WriteString(w, name+" "+r.RequestURI)
	})
}

// vhost is a configuration of one. Settings are its lines of YAML.
func vhost(settings ...string) string {
	return "vhosts:\n  - name: " + rig.Host + "\n    " + strings.Join(settings, "\n    ") + "\n"
}

func from(origin *rig.Origin) string { return "origin: {addresses: [" + origin.Addr + "]}" }

// behindBalancer lets a scenario be many clients, by X-Forwarded-For.
const behindBalancer = "trusted_proxies: [127.0.0.0/8]\n"

func startTiers(t *testing.T, config string) (child, parent *rig.Node) {
	t.Helper()
	c := rig.StartCluster(t, 1, 1, rig.Options{Inside: true, Config: config})
	return c.Children[0], c.Parents[0]
}

func reload(t *testing.T, config string, nodes ...*rig.Node) {
	t.Helper()
	for _, n := range nodes {
		if r := n.Reload(config); r.Status != http.StatusOK {
			t.Fatalf("%s: %d %s", n.Name, r.Status, r.Body)
		}
	}
}

func writeFile(t *testing.T, name, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func expectStatus(t *testing.T, what string, r rig.Reply, status int) {
	t.Helper()
	if r.Err != nil || r.Status != status {
		t.Errorf("%s: got %d %.200q (%s), %v; want %d", what, r.Status, r.Body, r.Header.Get("Cache-Status"), r.Err, status)
	}
}

func expectBody(t *testing.T, r rig.Reply, body string) {
	t.Helper()
	if r.Err != nil || r.Body != body {
		t.Errorf("got %d %.200q (%s), %v; want %.200q", r.Status, r.Body, r.Header.Get("Cache-Status"), r.Err, body)
	}
}
