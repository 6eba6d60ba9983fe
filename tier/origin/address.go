package origin

import (
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"strconv"
	"strings"

	"github.com/miekg/dns"
	"golang.org/x/net/http/httpguts"

	"tiercache/tier/rules"
)

// address is one entry of addresses or standby.
type address struct {
	text    string // as configured
	secure  bool
	name    string     // empty for a literal
	literal netip.Addr // invalid for a name
	port    uint16
	prefix  string // empty, or a path without its last slash
}

func parseAddress(text string) (address, error) {
	if before, _, _ := strings.Cut(text, "?"); strings.Contains(before, "@") {
		// The text is not quoted, since it may hold a password.
		return address{}, errors.New("expected [http[s]://]host[:port][/prefix], without a user or password")
	}
	invalid := fmt.Errorf("expected [http[s]://]host[:port][/prefix], got %q", text)
	full := text
	if !strings.Contains(text, "://") {
		full = "http://" + text
	}
	u, err := url.Parse(full)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || strings.ContainsAny(text, "?# ") {
		return address{}, invalid
	}
	a := address{text: text, secure: u.Scheme == "https", prefix: strings.TrimRight(u.EscapedPath(), "/")}
	a.port = a.schemePort()
	if u.Port() != "" || strings.HasSuffix(u.Host, ":") {
		port, err := strconv.ParseUint(u.Port(), 10, 16)
		if err != nil || port == 0 {
			return address{}, invalid
		}
		a.port = uint16(port)
	}
	if ip, err := netip.ParseAddr(u.Hostname()); err == nil && (ip.Is4() || u.Host[0] == '[') {
		a.literal = ip.Unmap()
		return a, nil
	}
	a.name = strings.ToLower(u.Hostname())
	if !validName(a.name) {
		return address{}, invalid
	}
	return a, nil
}

func (a *address) schemePort() uint16 {
	if a.secure {
		return 443
	}
	return 80
}

// host is the Host sent, but for the client's own.
func (a *address) host(vhost string, o *Options) string {
	switch {
	case o.Host != "" && o.Host != "*":
		return o.Host
	case a.name != "" && a.port == a.schemePort():
		return strings.TrimSuffix(a.name, ".")
	case a.name != "":
		return fmt.Sprintf("%s:%d", strings.TrimSuffix(a.name, "."), a.port)
	case validHost(vhost) && !strings.Contains(vhost, "*") && !o.S3.Enabled():
		return vhost
	}
	return netip.AddrPortFrom(a.literal.WithZone(""), a.port).String()
}

var errLeavesPrefix = errors.New("the path leads out of the address's prefix")

// target puts the prefix before a request's target.
func (a *address) target(target string) (string, error) {
	switch {
	case a.prefix == "" || target == "*":
		return target, nil
	case !strings.HasPrefix(target, "/") || leavesPrefix(target):
		return "", errLeavesPrefix
	}
	return a.prefix + target, nil
}

func validName(name string) bool {
	_, ok := dns.IsDomainName(name)
	return ok && strings.Trim(name, "abcdefghijklmnopqrstuvwxyz0123456789-_.") == "" && strings.Trim(name, "0123456789.") != ""
}

func validHost(host string) bool { return host != "" && httpguts.ValidHostHeader(host) }

// leavesPrefix reports whether some server could read target's path as rising
// above its start. Servers differ in what they decode and in what ends a
// segment, so each doubt is settled against the path: any spelling of ".."
// rises, and only a plain segment, closed by a plain slash, descends.
func leavesPrefix(target string) bool {
	path, _, _ := strings.Cut(target, "?")
	if !strings.Contains(path, "..") && !strings.Contains(path, "%") {
		return false
	}
	depth := 0
	for segment := range strings.SplitSeq(path, "/") {
		decoded, ok := decodeFully(segment)
		if !ok {
			return true
		}
		descends, rises := false, false
		for piece := range strings.FieldsFuncSeq(decoded, func(c rune) bool { return c == '/' || c == '\\' }) {
			if end := strings.IndexAny(piece, ";?#\x00"); end >= 0 {
				piece = piece[:end]
			}
			switch {
			case strings.Trim(piece, ". ") != "":
				descends = true
			case strings.HasPrefix(piece, ".."):
				rises = true
				depth--
			}
		}
		if depth < 0 {
			return true
		}
		if descends && !rises {
			depth++
		}
	}
	return false
}

// decodeFully undoes escapes until none is left, as a chain of careless
// servers might. It gives up on text that is escaped more often than any honest URL.
func decodeFully(text string) (string, bool) {
	for range 8 {
		decoded := rules.Unescape(text)
		if len(decoded) == len(text) {
			return text, true
		}
		text = decoded
	}
	return "", false
}
