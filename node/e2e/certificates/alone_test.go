package certificates

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

func TestConfiguredCertificatesWinAndNothingIsOrderedWithoutTheTerms(t *testing.T) {
	t.Parallel()
	a, own := startAuthority(t, http01), rig.NewCertificate(t, "*.shop.test")
	settings := func(accept bool) string {
		return fmt.Sprintf("vhosts: [{name: shop.test, aliases: [www.shop.test], origin: {addresses: [%s]}}]\ntls: {certificates: [{cert: %s, key: %s}], %s}",
			startOrigin(t).Addr, own.Cert, own.Key, a.settings(accept))
	}
	e := newEdge(t, rig.Options{Config: settings(false), Inside: true})
	a.sendTo(e)
	e.Start()
	e.AwaitLog("accept_terms is off")
	if strings.Contains(e.Admin("/metrics").Body, "certificate_order_failures") {
		t.Error("a name is managed without accept_terms")
	}
	a.expectIssued(0)

	e.reload(t, settings(true))
	a.await(rig.Host, nil, e)
	rig.Dial(t, e.secure, own.Trust(alias)).Send("GET / HTTP/1.1\r\nHost: www.shop.test\r\n\r\n").Expect(http.StatusOK)
	a.expectIssued(1)
	if got := e.Metric(`tiercache_certificate_expiry_timestamp_seconds{name="*.shop.test",source="configured"}`); int64(got) != own.Pair.Leaf.NotAfter.Unix() {
		t.Errorf("the expiry metric of the configured certificate is %v", got)
	}
	if conn, err := tls.Dial("tcp", e.secure, &tls.Config{ServerName: alias, RootCAs: own.Trust(alias).RootCAs, NextProtos: []string{"acme-tls/1"}}); err == nil {
		conn.Close()
		t.Error("acme-tls/1 is spoken without an open challenge")
	}
}

const orderFailures = `tiercache_certificate_order_failures{name="shop.test"}`

// failRenewal gives a node that has a certificate, and whose renewal the validator could not reach.
func failRenewal(t *testing.T) (a *authority, e *edge, settings string, first *x509.Certificate) {
	a, clock := startAuthority(t, http01), rig.NewClock()
	settings = rig.Site(startOrigin(t).Addr) + "tls: {" + a.settings(true) + "}"
	e = newEdge(t, rig.Options{Config: settings, Clock: clock})
	a.sendTo(e)
	e.Start()
	first = a.await(rig.Host, nil, e)
	if out, status := e.status(t); status != 0 {
		t.Fatalf("status %d:\n%s", status, out)
	}

	a.route.Store(nil)
	clock.Advance(untilRenewal)
	rig.Eventually(t, "the renewal fails", func() bool { return e.Metric(orderFailures) == 1 || a.skippedValidation() })
	if a.skippedValidation() {
		return failRenewal(t)
	}
	return a, e, settings, first
}

func TestAFailingRenewalShowsAndAReloadTriesAgain(t *testing.T) {
	t.Parallel()
	a, e, settings, first := failRenewal(t)
	if out, status := e.status(t); status != 3 || !strings.Contains(out, "certificate for shop.test expires") || !strings.Contains(out, "renewal fails on solo: ") {
		t.Errorf("status %d:\n%s", status, out)
	}
	if !first.Equal(a.served(e, rig.Host)) {
		t.Error("the old certificate is no longer served")
	}

	a.sendTo(e)
	e.reload(t, settings)
	rig.Eventually(t, "the renewal succeeds, though no time has passed", func() bool { return e.Metric(orderFailures) == 0 })
	if out, status := e.status(t); status != 0 || first.Equal(a.served(e, rig.Host)) {
		t.Errorf("not renewed, or status %d:\n%s", status, out)
	}
}

func TestTheAuthorityCanAskForAnEarlyRenewal(t *testing.T) {
	t.Parallel()
	a, clock := startAuthority(t, tlsALPN01), rig.NewClock()
	e := newEdge(t, rig.Options{Config: rig.Site(startOrigin(t).Addr) + "tls: {" + a.settings(true) + "}", Clock: clock})
	a.sendTo(e)
	e.Start()
	first := a.await(rig.Host, nil, e)
	advice, _ := json.Marshal(struct{ Certificate, ARIResponse string }{
		string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: first.Raw})),
		`{"suggestedWindow": {"start": "2020-01-01T00:00:00Z", "end": "2020-01-02T00:00:00Z"}}`,
	})
	if r := a.call(http.MethodPost, a.management+"/set-renewal-info/", string(advice)); r.Status != http.StatusOK {
		t.Fatalf("setting the advice: %d %s %v", r.Status, r.Body, r.Err)
	}
	clock.Advance(time.Hour)
	a.await(rig.Host, first, e)
	a.expectIssued(2)
}

func TestAnotherAuthorityTakesOverWithoutAGap(t *testing.T) {
	t.Parallel()
	former, next, site := startAuthority(t, http01), startAuthority(t, http01), rig.Site(startOrigin(t).Addr)
	e := newEdge(t, rig.Options{Config: site + "tls: {" + former.settings(true) + "}", Clock: rig.NewClock()})
	former.sendTo(e)
	e.Start()
	first := former.await(rig.Host, nil, e)

	settings := site + "tls: {" + next.settings(true) + "}"
	e.reload(t, settings)
	e.AwaitLog("cannot get a certificate")
	if !first.Equal(former.served(e, rig.Host)) {
		t.Error("the former authority's certificate does not stand in")
	}
	next.sendTo(e)
	e.reload(t, settings)
	next.await(rig.Host, nil, e)
}

func TestAFileOfALaterFormatIsLeftAlone(t *testing.T) {
	t.Parallel()
	a := startAuthority(t, http01)
	e := newEdge(t, rig.Options{Config: rig.Site(startOrigin(t).Addr) + "tls: {" + a.settings(true) + "}", Clock: rig.NewClock()})
	a.sendTo(e)
	e.Start()
	first := a.await(rig.Host, nil, e)
	e.Stop()
	const later = `{"format": 2, "key": {"new": "shape"}}`
	path := e.files(rig.Host)[0]
	write(t, path, later)

	e.Start()
	a.await(rig.Host, first, e)
	e.AwaitLog("cannot store a certificate")
	if out, status := e.status(t); status != 3 || !strings.Contains(out, "it has format 2") {
		t.Errorf("status %d:\n%s", status, out)
	}
	if text, _ := os.ReadFile(path); string(text) != later {
		t.Error("the file has been changed")
	}
}
