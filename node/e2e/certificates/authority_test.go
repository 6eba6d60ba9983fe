package certificates

import (
	"crypto/tls"
	"crypto/x509"
	"flag"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"tiercache/node/e2e/rig"
	"tiercache/tier/origin/dnstest"
)

func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "4") // these scenarios mostly wait for the authority; the command line still wins
	rig.Main(m)
}

const (
	http01    = "http-01"
	tlsALPN01 = "tls-alpn-01"
	alias     = "www." + rig.Host
)

var pebblePath = sync.OnceValues(func() ([]byte, error) { return exec.Command("go", "tool", "-n", "pebble").Output() })

// authority is a Pebble. Every name resolves to its relays, which stand for DNS round robin.
type authority struct {
	t          *testing.T
	api        string
	management string
	identity   rig.Certificate
	client     *http.Client
	roots      *x509.CertPool
	logPath    string
	stop       func()
	route      atomic.Pointer[func() *edge] // which node the validator reaches; nil: none
	relayed    atomic.Int64
}

// startAuthority lets the validator through for one type of challenge alone.
func startAuthority(t *testing.T, challenge string) *authority {
	program, err := pebblePath()
	if err != nil {
		t.Fatal("building Pebble:", err)
	}
	ip, dir, resolver := rig.NewIP(), t.TempDir(), dnstest.Start(t)
	resolver.Set(rig.Host, 0, ip)
	resolver.Set(alias, 0, ip)
	ports := rig.FreeAddresses(t, ip, 4)
	a := &authority{t: t, api: ports[0], management: ports[1], identity: rig.NewCertificate(t, ip), logPath: filepath.Join(dir, "log")}
	a.client = &http.Client{Transport: &http.Transport{TLSClientConfig: a.identity.Trust(ip), DisableKeepAlives: true}}
	a.relay(ports[2], challenge == http01, func(e *edge) string { return e.Addr })
	a.relay(ports[3], challenge == tlsALPN01, func(e *edge) string { return e.secure })

	settings := filepath.Join(dir, "pebble.json")
	write(t, settings, fmt.Sprintf(`{"pebble": {"listenAddress": %q, "managementListenAddress": %q, "httpPort": %s, "tlsPort": %s,
		"certificate": %q, "privateKey": %q, "keyAlgorithm": "ecdsa", "profiles": {"default": {"validityPeriod": %d}}}}`,
		a.api, a.management, portOf(ports[2]), portOf(ports[3]), a.identity.Cert, a.identity.Key, int(lifetime.Seconds())))
	log, err := os.Create(a.logPath)
	if err != nil {
		t.Fatal(err)
	}
	defer log.Close()
	pebble := exec.Command(strings.TrimSpace(string(program)), "-config", settings, "-dnsserver", resolver.Addr)
	pebble.Env = []string{"PEBBLE_VA_NOSLEEP=1", "PEBBLE_WFE_NONCEREJECT=0", "PEBBLE_AUTHZREUSE=0"}
	pebble.Stdout, pebble.Stderr, pebble.SysProcAttr = log, log, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := pebble.Start(); err != nil {
		t.Fatal(err)
	}
	a.stop = sync.OnceFunc(func() {
		_ = pebble.Process.Kill()
		_ = pebble.Wait()
	})
	t.Cleanup(a.stop)
	a.roots = x509.NewCertPool()
	rig.Eventually(t, "Pebble is up", func() bool {
		return a.call(http.MethodGet, a.api+"/dir", "").Status == http.StatusOK &&
			a.roots.AppendCertsFromPEM([]byte(a.call(http.MethodGet, a.management+"/roots/0", "").Body))
	})
	return a
}

func (a *authority) call(method, url, body string) rig.Reply {
	return rig.Read(rig.Send(a.client, method, "https://"+url, "", strings.NewReader(body), nil)) //nolint:bodyclose // Read closes it
}

func (a *authority) relay(address string, open bool, target func(*edge) string) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		a.t.Fatal(err)
	}
	a.t.Cleanup(func() { listener.Close() })
	pass := func(validator net.Conn) {
		defer validator.Close()
		route := a.route.Load()
		if !open || route == nil {
			return
		}
		node, err := net.Dial("tcp", target((*route)()))
		if err != nil {
			return
		}
		a.relayed.Add(1)
		go func() {
			_, _ = io.Copy(node, validator)
			node.Close()
		}()
		_, _ = io.Copy(validator, node)
	}
	go func() {
		for validator, err := listener.Accept(); err == nil; validator, err = listener.Accept() {
			go pass(validator)
		}
	}()
}

func (a *authority) sendTo(e *edge) {
	route := func() *edge { return e }
	a.route.Store(&route)
}

func (a *authority) settings(acceptTerms bool) string {
	return fmt.Sprintf("acme: {email: ops@shop.test, accept_terms: %t, directory: 'https://%s/dir', ca_file: %s}", acceptTerms, a.api, a.identity.Cert)
}

func (a *authority) logged(text string) int {
	log, err := os.ReadFile(a.logPath)
	if err != nil {
		a.t.Fatal(err)
	}
	return strings.Count(string(log), text)
}

// skippedValidation reports whether an order has used an earlier authorization. Pebble allows that once in a hundred, even when told never to.
func (a *authority) skippedValidation() bool {
	orders := a.logged("orders in the db") // first, since an order is logged after its authorization
	return orders > a.logged("authorizations in the db")
}

func (a *authority) expectIssued(want int) {
	a.t.Helper()
	if got, accounts := a.logged("Issued certificate serial"), a.logged("accounts in memory"); got != want || accounts != min(want, 1) {
		a.t.Fatalf("the authority has issued %d certificates and has %d accounts, want %d certificates from one account", got, accounts, want)
	}
}

// served is the certificate that a node has for a name, or nil unless it is this authority's.
func (a *authority) served(e *edge, name string) *x509.Certificate {
	conn, err := tls.Dial("tcp", e.secure, &tls.Config{ServerName: name, RootCAs: a.roots})
	if err != nil {
		return nil
	}
	defer conn.Close()
	return conn.ConnectionState().PeerCertificates[0]
}

func portOf(address string) string { return address[strings.LastIndexByte(address, ':')+1:] }

func write(t *testing.T, path, text string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}
