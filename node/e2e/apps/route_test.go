//go:build apps

package apps

import (
	"flag"
	"fmt"
	"net"
	"net/url"
	"testing"

	"tiercache/node/config"
	"tiercache/node/e2e/rig"
)

var released = flag.Bool("apps.released", false, "use the last release, without a preset, to see what the scenarios catch")

// route is how clients reach an application: directly, or through a child and a parent that have a preset.
type route struct{ preset string }

// onBothRoutes runs a scenario twice. The direct run shows that what it expects is the application's own behaviour.
func onBothRoutes(t *testing.T, preset string, scenario func(*testing.T, route)) {
	t.Parallel()
	for name, via := range map[string]route{"direct": {}, "cached": {preset}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			scenario(t, via)
		})
	}
}

// site is an application as its clients reach it.
type site struct {
	addr  string    // of plain HTTP
	tls   tlsPort   // only from serveTLS
	child *rig.Node // nil on the direct route
}

func (r route) serve(t *testing.T, origin string) site {
	t.Helper()
	if r.preset == "" {
		return site{addr: origin}
	}
	child := r.startTiers(t, origin)
	return site{addr: child.Addr, child: child}
}

// serveTLS has the child end TLS and speak plain HTTP to the origin. The direct route takes the origin's own TLS port.
func (r route) serveTLS(t *testing.T, origin string, originTLS tlsPort) site {
	t.Helper()
	if r.preset == "" {
		return site{addr: origin, tls: originTLS}
	}
	port := newTLSPort(t)
	child := r.startTiers(t, origin, "TIERCACHE_TLS_LISTEN="+port.addr,
		fmt.Sprintf("TIERCACHE_TLS_CERTIFICATES=[{cert: %q, key: %q}]", port.certificate.Cert, port.certificate.Key))
	return site{addr: child.Addr, tls: port, child: child}
}

func (r route) startTiers(t *testing.T, origin string, childEnv ...string) (child *rig.Node) {
	t.Helper()
	// The default vhost also serves clients that give an IP, having no way to resolve a test's name.
	const vhost = "vhosts:\n  - {name: %s, default: on, origin: {addresses: [%s]%s}%s}\n"
	options := rig.Options{Config: fmt.Sprintf(vhost, rig.Host, origin, "", ", preset: "+r.preset)}
	if *released {
		options = rig.Options{Config: fmt.Sprintf(vhost, rig.Host, origin, `, host: "*"`, ""), Program: rig.ReleasedBinary(t)}
	}
	return rig.StartCluster(t, 1, 0, options).Add(config.Child, childEnv...)
}

// urlByIP is for clients that use the system's resolver.
func (s site) urlByIP() string { return "http://" + s.addr }

// url is for a browser or an httpClient, which know the site's name.
func (s site) url() string {
	scheme, addr := s.entrance()
	_, port, _ := net.SplitHostPort(addr)
	return scheme + "://" + net.JoinHostPort(rig.Host, port)
}

// entrance is where url leads.
func (s site) entrance() (scheme, addr string) {
	if s.tls.addr != "" {
		return "https", s.tls.addr
	}
	return "http", s.addr
}

// purge does what an operator must when a page changes within a lifetime that the cache was told to give it.
func (s site) purge(path string) {
	if s.child != nil {
		s.child.Invalidate("purge?url=" + url.QueryEscape(rig.Host+path))
	}
}

// tlsPort is a free address with a certificate for the site's name.
type tlsPort struct {
	addr        string
	certificate rig.Certificate
}

func newTLSPort(t *testing.T) tlsPort {
	return tlsPort{freeAddress(t), rig.NewCertificate(t, rig.Host)}
}

func freeAddress(t *testing.T) string { return rig.FreeAddresses(t, rig.NewIP(), 1)[0] }
