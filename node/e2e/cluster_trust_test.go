package e2e

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"tiercache/node/config"
	"tiercache/node/e2e/rig"
	"tiercache/ring/gossip"
)

const anotherClusterSecret = "the secret of another cluster"

// dialPeerPort connects as the holder of a secret. The function that it returns
// reports whether one more request on that connection gets any HTTP response.
func dialPeerPort(t *testing.T, n *rig.Node, secret, protocol string) (answers func() bool) {
	t.Helper()
	o := gossip.DefaultOptions()
	o.Secret, o.Listen = secret, rig.NewIP()+":0"
	caller, err := gossip.Start(o, gossip.Env{Name: "caller", Role: gossip.RoleChild, PeerPort: 1, Log: zerolog.Nop()})
	if err != nil {
		t.Fatal(err)
	}
	defer caller.Close()
	settings := caller.ClientTLS(protocol)
	settings.VerifyConnection = nil // the node under test is to be the one that refuses
	conn, err := tls.Dial("tcp", n.PeerAt, settings)
	if err != nil {
		return func() bool { return false }
	}
	t.Cleanup(func() { conn.Close() })
	input := bufio.NewReader(conn)
	return func() bool {
		_ = conn.SetDeadline(time.Now().Add(rig.Timeout))
		fmt.Fprintf(conn, "GET %s HTTP/1.1\r\nHost: %s\r\n\r\n", gossip.PingPath, rig.Host)
		return rig.Read(http.ReadResponse(input, nil)).Status != 0 //nolint:bodyclose // Read closes it
	}
}

func peerPortAnswers(t *testing.T, n *rig.Node, secret, protocol string) bool {
	t.Helper()
	return dialPeerPort(t, n, secret, protocol)()
}

func TestClusterShutsOutANodeWithTheWrongSecret(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, clusterSite)
	site := rig.Site(origin.Addr, throughParents)
	c := rig.StartCluster(t, 1, 1, rig.Options{Config: site})
	parent, child := c.Parents[0], c.Children[0]
	child.Expect("/a", "TCP_MISS", "/a")
	load := startSteadyLoad(t, false, child)

	stranger := rig.New(t, rig.Options{Name: "stranger", Role: config.Child, Config: site, Secret: anotherClusterSecret, Join: []string{parent.Gossip}})
	stranger.Launch()
	stranger.AwaitLog("cannot join: that node has a different cluster secret")
	stranger.AwaitLog("started")
	parent.AwaitLog("different cluster secret")
	rig.Eventually(t, "the stranger listens", func() bool { return stranger.TryAdmin("/healthz").Err == nil })
	if r := stranger.Get("/a"); r.Result() != "TCP_ERROR" {
		t.Errorf("the stranger fetched: %d %s", r.Status, r.Result())
	}
	if report := stranger.Invalidate("hardpurge?url=shop.test/a"); len(report.Nodes) != 1 {
		t.Errorf("the stranger purged: %+v", report)
	}
	for _, protocol := range []string{gossip.FillProtocol, gossip.ControlProtocol} {
		if peerPortAnswers(t, parent, anotherClusterSecret, protocol) || !peerPortAnswers(t, parent, rig.Secret, protocol) {
			t.Errorf("the peer port does not go by the secret for %s", protocol)
		}
	}
	load.advance()
	for _, n := range c.Nodes() {
		if n.Expect("/a", "TCP_HIT", "/a"); len(n.Members()) != 2 {
			t.Errorf("%s sees %+v", n.Name, n.Members())
		}
	}
	if logs := parent.Log() + stranger.Log(); strings.Contains(logs, rig.Secret) || strings.Contains(logs, anotherClusterSecret) {
		t.Error("a secret is in a log")
	}
}

func TestClusterRefusesASecondNodeOfAName(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, clusterSite)
	site := rig.Site(origin.Addr, throughParents) + "cluster: {network: wan, purge_timeout: 30s}\n" // a slow holder must not pass for a dead one
	c := rig.StartCluster(t, 1, 1, rig.Options{Config: site})
	holder, child := c.Parents[0], c.Children[0]
	load := startSteadyLoad(t, false, child)

	second := rig.New(t, rig.Options{Name: holder.Name, Config: site, Secret: rig.Secret, Join: []string{child.Gossip}})
	second.Launch()
	want := fmt.Sprintf("the node at %s is already called %q", holder.Gossip, holder.Name)
	if code := second.ExitCode(); code != 1 || !strings.Contains(second.Log(), want) {
		t.Errorf("it exited with %d, and does not say: %s", code, want)
	}
	load.advance()
	if m := memberSeenBy(child, holder.Name); !m.Serving || m.Address != holder.Gossip {
		t.Errorf("the holder is now %+v", m)
	}
	if report := child.Invalidate("purge?url=shop.test/a"); report.Partial || len(report.Nodes) != 2 {
		t.Errorf("the refused node is still expected: %+v", report)
	}
}

func TestClusterTakesNoClientForANode(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, clusterSite)
	c := rig.StartCluster(t, 1, 1, rig.Options{Config: fmt.Sprintf(`
defaults: {origin: {addresses: [%s]}}
vhosts:
  - {name: shop.test, access: {rules: ["$IP[192.0.2.7], allow", "/staff/*, deny, 403"]}}
  - {name: other.test}
`, origin.Addr)})
	isNodeField := func(name string) bool { return strings.HasPrefix(name, "Tiercache-") }
	for _, n := range c.Nodes() {
		for _, mode := range []string{"pass", "stored-only"} {
			fields := []string{
				"Tiercache-From: child-1", "Tiercache-Vhost: other.test", "Tiercache-Client: 192.0.2.7 https 443",
				"Tiercache-Mode: " + mode, "Tiercache-Seen: 1:999999",
			}
			if r := n.Get("/staff/pay", fields...); r.Status != http.StatusForbidden {
				t.Errorf("%s let the client past its rules: %d", n.Name, r.Status)
			}
			path := "/" + n.Name + "/" + mode
			response := n.Expect(path, "TCP_MISS", path, fields...).Header
			n.Expect(path, "TCP_HIT", path, fields...)
			sent := origin.Last()
			if sent.Host != rig.Host || strings.Contains(sent.Header.Get("X-Forwarded-For"), "192.0.2.7") || sent.Header.Get("X-Forwarded-Proto") != "http" {
				t.Errorf("through %s, the origin got Host %s and %v", n.Name, sent.Host, sent.Header)
			}
			for _, header := range []http.Header{response, sent.Header} {
				for name := range header {
					if isNodeField(name) {
						t.Errorf("%s let %s out", n.Name, name)
					}
				}
			}
		}
	}
}

func TestClusterSecretRotatesUnderLoad(t *testing.T) {
	t.Parallel()
	const old, next = rig.Secret, anotherClusterSecret
	origin := rig.StartOrigin(t, clusterSite)
	configure := func(n *rig.Node, secret, others string) {
		file := filepath.Join(n.Dir, "secret")
		if err := os.WriteFile(file, []byte(secret+"\n"), 0o600); err != nil {
			t.Fatal(err)
		}
		n.WriteConfig(rig.Site(origin.Addr, throughParents) + fmt.Sprintf("cluster: {secret_file: %q, other_secrets: [%s], purge_timeout: 30s}\n", file, others))
	}
	var nodes []*rig.Node
	add := func(name, secret string) *rig.Node {
		role, _, _ := strings.Cut(name, "-")
		n := rig.New(t, rig.Options{Name: name, Role: role})
		if len(nodes) > 0 {
			n.Join = []string{nodes[0].Gossip}
		}
		configure(n, secret, "")
		n.Start()
		nodes = append(nodes, n)
		awaitServingEverywhere(t, nodes...)
		return n
	}
	parent := add("parent-1", old)
	add("parent-2", old)
	load := startSteadyLoad(t, false, add("child-1", old))

	fills, calls := dialPeerPort(t, parent, old, gossip.FillProtocol), dialPeerPort(t, parent, old, gossip.ControlProtocol)
	for _, step := range [][2]string{{old, next}, {next, old}, {next, ""}} {
		if !fills() || !calls() {
			t.Fatal("a connection was ended while its secret was still accepted")
		}
		for _, n := range nodes {
			configure(n, step[0], step[1])
			if r := n.Admin("/conf/reload"); r.Status != http.StatusOK {
				t.Fatalf("%s: %s", n.Name, r.Body)
			}
			if report := n.Invalidate("purge?url=shop.test/load/hot/*"); report.Partial || len(report.Nodes) != len(nodes) {
				t.Fatalf("a purge through %s: %+v", n.Name, report)
			}
		}
		load.advance()
	}
	if fills() || calls() {
		t.Error("a connection made with the old secret is still served")
	}
	if peerPortAnswers(t, parent, old, gossip.FillProtocol) {
		t.Error("the old secret still opens the peer port")
	}
	ownersSeenBy(t, add("child-2", next), "/live/", 10)
	if slices.ContainsFunc(nodes, func(n *rig.Node) bool { return strings.Contains(n.Log(), "member failed") }) {
		t.Error("a member was lost on the way")
	}
}
