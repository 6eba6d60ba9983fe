package admin

import (
	"crypto/sha256"
	"crypto/subtle"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"strings"

	"tiercache/admin/dashboard"
	"tiercache/tier/rules"
)

// guard decides whether a call on the admin port may go on.
func (s *Server) guard(r *http.Request) (refusal reply, refused bool) {
	options := s.options.Load()
	remote, _ := netip.ParseAddrPort(r.RemoteAddr)
	switch {
	case !rules.Covers(options.Allow, remote.Addr()):
		return s.notAllowed(), true
	case needsNoToken(r):
		return reply{}, false
	case isCrossSite(r.Header.Get, r.Host):
		return s.fail("", http.StatusForbidden, "cross-site calls are refused"), true
	case options.Token == "" && !s.isOwnHost(r.Host):
		// A page whose name is made to resolve to this address is not cross-site to a browser.
		return s.fail("", http.StatusForbidden, "without admin.token, Host must be an address or this node's name"), true
	case isPage(r):
		// A browser cannot send the token until the page has asked for it.
	case !holdsToken(options, r.Header.Get("Authorization")):
		return s.noToken(), true
	}
	return reply{}, false
}

func needsNoToken(r *http.Request) bool { return r.URL.Path == "/healthz" || r.URL.Path == "/readyz" }

func isPage(r *http.Request) bool {
	_, found := dashboard.Find(r.URL.Path)
	return found && (r.Method == http.MethodGet || r.Method == http.MethodHead)
}

func (s *Server) notAllowed() reply {
	return s.fail("", http.StatusForbidden, "this address is not in admin.allow")
}

func (s *Server) noToken() reply {
	return s.fail("", http.StatusUnauthorized, "admin.token is required: Authorization: Bearer TOKEN")
}

func holdsToken(options *Options, authorization string) bool {
	if options.Token == "" {
		return true
	}
	scheme, token, _ := strings.Cut(authorization, " ")
	return strings.EqualFold(scheme, "Bearer") && sameSecret(strings.TrimSpace(token), options.Token)
}

// sameSecret compares hashes, so that its time tells nothing of the secret, not even its length.
func sameSecret(given, wanted string) bool {
	a, b := sha256.Sum256([]byte(given)), sha256.Sum256([]byte(wanted))
	return subtle.ConstantTimeCompare(a[:], b[:]) == 1
}

// isCrossSite relies on what the browser says. Browsers send Sec-Fetch-Site only
// to https and loopback, so elsewhere Origin and Referer have to tell.
func isCrossSite(field func(name string) string, host string) bool {
	if site := field("Sec-Fetch-Site"); site != "" {
		return site != "same-origin" && site != "none"
	}
	for _, name := range []string{"Origin", "Referer"} {
		if value := field(name); value != "" {
			from, err := url.Parse(value)
			return err != nil || !strings.EqualFold(from.Host, host)
		}
	}
	return false
}

func (s *Server) isOwnHost(host string) bool {
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	if _, err := netip.ParseAddr(strings.Trim(host, "[]")); err == nil || host == "" {
		return true
	}
	machine, _ := os.Hostname()
	return strings.EqualFold(host, "localhost") || strings.EqualFold(host, s.env.Name) || strings.EqualFold(host, machine)
}
