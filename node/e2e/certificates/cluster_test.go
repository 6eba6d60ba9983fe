package certificates

import (
	"crypto/tls"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"tiercache/node/config"
	"tiercache/node/e2e/rig"
)

func TestThreeChildrenOrderOnceAndRenewWithoutTheOneThatOrdered(t *testing.T) {
	t.Parallel()
	for _, challenge := range []string{http01, tlsALPN01} {
		t.Run(challenge, func(t *testing.T) {
			t.Parallel()
			a, origin, clock := startAuthority(t, challenge), startOrigin(t), rig.NewClock()
			// Neither a rule nor the redirect may come between the validator and its answer.
			site := rig.Site(origin.Addr, "https_redirect: on", "access: {rules: ['$URL[/.well-known/*], deny']}")
			cluster := rig.StartCluster(t, 1, 0, rig.Options{Config: site, Clock: clock})
			var children []*edge
			for range 3 {
				children = append(children, newChild(t, cluster, site+"tls: {"+a.settings(true)+"}"))
			}
			a.sendToBystander(children)
			for _, child := range children {
				child.Launch()
			}
			first := a.await(rig.Host, nil, children...)
			a.expectIssued(1)
			validations := a.relayed.Load()
			rig.Dial(t, children[0].secure, &tls.Config{ServerName: rig.Host, RootCAs: a.roots}).
				Send("GET /a HTTP/1.1\r\nHost: shop.test\r\n\r\n").Expect(http.StatusOK)
			if kept, _ := filepath.Glob(filepath.Join(cluster.Parents[0].DataDir(), "acme", "*")); len(kept) > 0 {
				t.Errorf("a parent without tls.acme keeps %v", kept)
			}

			var orderer int
			rig.Eventually(t, "the order is logged", func() bool {
				orderer = slices.IndexFunc(children, func(e *edge) bool { return strings.Contains(e.Log(), "got a certificate") })
				return orderer >= 0
			})
			lost := children[orderer]
			lost.Stop()
			children = slices.Delete(slices.Clone(children), orderer, orderer+1)
			a.sendToBystander(children)
			clock.Advance(untilRenewal)
			second := a.await(rig.Host, first, children...)
			if validations == 0 || a.relayed.Load() == validations && !a.skippedValidation() {
				t.Error("an order went through without a validation")
			}
			if got := children[0].Metric(`tiercache_certificate_expiry_timestamp_seconds{name="shop.test",source="acme"}`); int64(got) != second.NotAfter.Unix() {
				t.Errorf("the expiry metric is %v, want %v", got, second.NotAfter.Unix())
			}

			lost.Start()
			a.await(rig.Host, first, append(children, lost)...)
			a.expectIssued(2)
		})
	}
}

func TestCertificatesOutliveEveryProcessAndTheAuthority(t *testing.T) {
	t.Parallel()
	a, origin := startAuthority(t, tlsALPN01), startOrigin(t)
	site := "vhosts: [{name: shop.test, aliases: [www.shop.test, '*.shop.test', 192.0.2.1], origin: {addresses: [" + origin.Addr + "]}}]\n"
	settings := site + "tls: {" + a.settings(true) + "}"
	// The parent has the settings but no TLS port, and so only keeps copies.
	cluster := rig.StartCluster(t, 1, 0, rig.Options{Config: settings})
	parent, first := &edge{Node: cluster.Parents[0]}, newChild(t, cluster, settings)
	a.sendTo(first)
	first.Start()
	shop, www := a.await(rig.Host, nil, first), a.await(alias, nil, first)
	rig.Eventually(t, "the parent has copies", func() bool { return len(parent.files(rig.Host))+len(parent.files(alias)) == 2 })
	a.expectIssued(2)
	first.Kill()
	a.stop()

	expectBoth := func(e *edge) {
		t.Helper()
		if !shop.Equal(a.served(e, rig.Host)) || !www.Equal(a.served(e, alias)) {
			t.Fatalf("%s does not serve the certificates", e.Name)
		}
	}
	newcomer := newChild(t, cluster, settings)
	newcomer.Start()
	a.await(rig.Host, nil, newcomer)
	expectBoth(newcomer)
	rig.Eventually(t, "the newcomer has stored them", func() bool { return len(newcomer.files(rig.Host))+len(newcomer.files(alias)) == 2 })

	newcomer.Kill()
	parent.Kill()
	for _, e := range []*edge{first, newcomer} {
		e.Launch()
		rig.Eventually(t, e.Name+" listens", func() bool { return e.TryAdmin("/readyz").Err == nil })
		expectBoth(e)
	}
	for _, e := range []*edge{parent, first, newcomer} {
		paths, _ := filepath.Glob(filepath.Join(e.DataDir(), "acme", "*"))
		for _, path := range append(paths, filepath.Join(e.DataDir(), "acme")) {
			if info, err := os.Stat(path); err != nil || info.Mode().Perm()&0o077 != 0 {
				t.Errorf("%s is not the owner's alone: %v", path, err)
			}
		}
		if strings.Contains(e.Log(), "PRIVATE KEY") || e != first && e.orders() > 0 {
			t.Errorf("%s has logged a key, or ordered", e.Name)
		}
	}
}

func TestAReleasedChildPassesAChallengeToItsParent(t *testing.T) {
	t.Parallel()
	released := rig.ReleasedBinary(t)
	a, origin := startAuthority(t, http01), startOrigin(t)
	site := rig.Site(origin.Addr)
	cluster := rig.StartCluster(t, 1, 0, rig.Options{Config: site})
	old := cluster.Prepare(config.Child)
	old.Program = released
	old.Launch()
	cluster.AwaitAgreement()
	a.sendTo(&edge{Node: old})
	child := newChild(t, cluster, site+"tls: {"+a.settings(true)+"}")
	child.Start()
	a.await(rig.Host, nil, child)
	a.expectIssued(1)
	if origin.Total() > 0 {
		t.Errorf("the origin was asked for %s", origin.Last().URL)
	}
}
