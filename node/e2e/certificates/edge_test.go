package certificates

import (
	"crypto/x509"
	"fmt"
	"net/http"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"tiercache/node/config"
	"tiercache/node/e2e/rig"
)

const (
	lifetime     = 90 * 24 * time.Hour
	untilRenewal = lifetime*2/3 + time.Hour
)

// edge is a node with a TLS port.
type edge struct {
	*rig.Node
	secure string
}

func newEdge(t *testing.T, o rig.Options) *edge {
	secure := rig.FreeAddresses(t, rig.NewIP(), 1)[0]
	o.Env = append(slices.Clone(o.Env), "TIERCACHE_TLS_LISTEN="+secure)
	return &edge{rig.New(t, o), secure}
}

func newChild(t *testing.T, c *rig.Cluster, settings string) *edge {
	secure := rig.FreeAddresses(t, rig.NewIP(), 1)[0]
	e := &edge{c.Prepare(config.Child, "TIERCACHE_TLS_LISTEN="+secure), secure}
	e.WriteConfig(settings)
	return e
}

func startOrigin(t *testing.T) *rig.Origin {
	return rig.StartOrigin(t, func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "page") })
}

func (e *edge) orders() int { return strings.Count(e.Log(), "ordering a certificate") }

func (e *edge) reload(t *testing.T, settings string) {
	t.Helper()
	if r := e.Reload(settings); r.Status != http.StatusOK {
		t.Fatalf("reload: %d %s", r.Status, r.Body)
	}
}

// status runs the command, and gives its output and exit status.
func (e *edge) status(t *testing.T) (string, int) {
	command := exec.Command(rig.Binary(t), "status", "--admin", e.AdminAddr)
	command.Env = []string{"GORACE=atexit_sleep_ms=0"}
	out, _ := command.CombinedOutput() // the exit status tells
	return string(out), command.ProcessState.ExitCode()
}

// files are the node's stored certificates for a name.
func (e *edge) files(name string) []string {
	paths, _ := filepath.Glob(filepath.Join(e.DataDir(), "acme", name+"-*.json"))
	return paths
}

// sendToBystander has the validator reach a node that has not begun an order since this call.
func (a *authority) sendToBystander(edges []*edge) {
	before := map[*edge]int{}
	for _, e := range edges {
		before[e] = e.orders()
	}
	route := func() *edge {
		// The log is written a little after the order begins.
		for deadline := time.Now().Add(rig.Timeout); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
			bystanders := slices.DeleteFunc(slices.Clone(edges), func(e *edge) bool { return e.orders() > before[e] })
			if len(bystanders) < len(edges) {
				return append(bystanders, edges[0])[0]
			}
		}
		return edges[0]
	}
	a.route.Store(&route)
}

// await waits until all serve one certificate for a name, other than old.
func (a *authority) await(name string, old *x509.Certificate, edges ...*edge) (shared *x509.Certificate) {
	a.t.Helper()
	rig.Eventually(a.t, "all serve a new certificate for "+name, func() bool {
		if clock := edges[0].Clock; clock != nil {
			clock.Advance(20 * time.Millisecond) // so that an order which a loaded machine has spoilt is tried again
		}
		shared = a.served(edges[0], name)
		return shared != nil && !shared.Equal(old) && !slices.ContainsFunc(edges, func(e *edge) bool { return !shared.Equal(a.served(e, name)) })
	})
	return shared
}
