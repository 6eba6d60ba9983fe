package parents

import (
	"fmt"
	"io"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"tiercache/admin"
	"tiercache/node/e2e/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

// site is an origin that responds with its version, which each write raises, and the request's body.
type site struct {
	*rig.Origin
	version atomic.Int64
	before  atomic.Pointer[http.HandlerFunc] // runs first, if set
}

func startSite(t *testing.T) *site {
	s := &site{}
	s.Origin = rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		if r.Method != http.MethodGet {
			s.version.Add(1)
		}
		w.Header().Set("Cache-Control", "max-age=3600")
		if before := s.before.Load(); before != nil {
			(*before)(w, r)
		}
		fmt.Fprint(w, s.page(), string(body))
	})
	return s
}

func (s *site) page() string { return fmt.Sprint("v", s.version.Load()) }

func (s *site) first(handler http.HandlerFunc) { s.before.Store(&handler) }

const otherHost = "other.test"

// settings has no warm-up, in which parents would lend each other entries, and no way round the parents.
func settings(address, otherAddress string) string {
	return fmt.Sprintf(`
cluster: {warmup: 0}
defaults: {origin_fallback: off}
vhosts:
  - {name: %s, origin: {addresses: [%q]}}
  - {name: %s, origin: {addresses: [%q]}}
`, rig.Host, address, otherHost, otherAddress)
}

func (s *site) config() string { return settings(s.Addr, s.Addr) }

var parentName = regexp.MustCompile(`parent-\d+`)

// via names the parent that a response came through.
func via(r rig.Reply) string { return parentName.FindString(r.Header.Get("Cache-Status")) }

// sender names the parent that a request came from.
func sender(r *http.Request) string {
	return parentName.FindString(strings.Join(r.Header.Values("Via"), ","))
}

func ownerOf(n *rig.Node, host, target string) string {
	return rig.AdminJSON[struct{ Result struct{ Owner string } }](n, "/monitoring/inspect?url="+host+target).Result.Owner
}

// keysOf lists targets that a parent owns, without fetching them.
func keysOf(child, parent *rig.Node, host string, count int) (targets []string) {
	for i := 0; len(targets) < count; i++ {
		target := fmt.Sprint("/key/", i)
		if ownerOf(child, host, target) == parent.Name {
			targets = append(targets, target)
		}
	}
	return targets
}

// passedOver is what a node says in /monitoring/cluster, as "parent reason vhost" for each.
func passedOver(n *rig.Node) (all []string) {
	for _, m := range n.Members() {
		for _, p := range m.PassedOver {
			all = append(all, describe(p))
		}
	}
	return all
}

func describe(p admin.PassOver) string {
	return strings.TrimSpace(p.Parent + " " + p.Reason + " " + p.Vhost)
}

func expectPassedOver(t *testing.T, n *rig.Node, want ...string) {
	t.Helper()
	if got := passedOver(n); !slices.Equal(got, want) {
		t.Fatalf("%s passes over %q, want %q", n.Name, got, want)
	}
}

// misses makes requests for new keys.
type misses struct {
	t      *testing.T
	child  *rig.Node
	serial int
}

func (m *misses) next() rig.Reply {
	m.t.Helper()
	m.serial++
	r := m.child.Get(fmt.Sprint("/miss/", m.serial))
	if r.Status != http.StatusOK {
		m.t.Fatalf("miss %d: %d (%s)", m.serial, r.Status, r.Header.Get("Cache-Status"))
	}
	return r
}

func (m *misses) until(want ...string) {
	m.t.Helper()
	rig.Eventually(m.t, fmt.Sprintf("%s passes over %q", m.child.Name, want), func() bool {
		for range 5 {
			m.next()
		}
		return slices.Equal(passedOver(m.child), want)
	})
}

// expectMostlyAvoided allows for trials.
func (m *misses) expectMostlyAvoided(parent *rig.Node) {
	m.t.Helper()
	asked := 0
	for range 90 {
		if via(m.next()) == parent.Name {
			asked++
		}
	}
	if asked > 9 {
		m.t.Fatalf("%s got %d of 90 misses", parent.Name, asked)
	}
}

func (m *misses) awaitReturn(parent *rig.Node) {
	m.t.Helper()
	m.until()
	rig.Eventually(m.t, parent.Name+" has its keys", func() bool { return via(m.next()) == parent.Name })
}
