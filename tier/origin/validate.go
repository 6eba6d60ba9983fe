package origin

import (
	"crypto/x509"
	"fmt"
	"net/netip"
	"os"
	"strings"
	"time"
)

// mistakes collects what Validate finds.
type mistakes []error

func (m *mistakes) add(key string, err error) {
	if err != nil {
		*m = append(*m, &OptionError{Key: key, Err: err})
	}
}

func (m *mistakes) expect(ok bool, key, expected string) {
	if !ok {
		m.add(key, fmt.Errorf("expected %s", expected))
	}
}

func (m *mistakes) positive(key string, d time.Duration) {
	m.expect(d > 0, key, "a duration above zero")
}

func (m *mistakes) notNegative(key string, n int64) { m.expect(n >= 0, key, "zero or more") }

func (m *mistakes) addresses(o *Options) {
	for i, text := range o.Addresses {
		_, err := parseAddress(text)
		m.add(fmt.Sprintf("addresses[%d]", i), err)
	}
	for i, text := range o.Standby {
		_, err := parseAddress(text)
		m.add(fmt.Sprintf("standby[%d]", i), err)
	}
	m.expect(len(o.Addresses) > 0 || len(o.Standby) == 0, "standby", "addresses to stand by for")
}

func (m *mistakes) probe(key, uri string, statuses []int, cycle time.Duration) {
	m.expect(validPath(uri), key+"uri", "a path that begins with / and has no spaces")
	for _, status := range statuses {
		m.expect(status >= 200 && status <= 599, key+"status", fmt.Sprintf("statuses from 200 to 599, got %d", status))
	}
	m.positive(key+"cycle", cycle)
}

func (m *mistakes) rewrite(key string, rule URLRewrite) {
	if rule.Pattern.whole == nil {
		m.expect(false, key+"pattern", "a regular expression")
		return
	}
	m.expect(validPath(rule.Replace) || groupAt(rule.Replace, 0) > 0 && validPath("/"+rule.Replace),
		key+"replace", "a URL that begins with / or a group and has no spaces")
	groups := rule.Pattern.whole.NumSubexp()
	for i := range len(rule.Replace) {
		group := groupAt(rule.Replace, i)
		m.expect(group <= groups, key+"replace", fmt.Sprintf("at most the pattern's %d groups, got #%d", groups, group))
	}
}

func validPath(path string) bool {
	return strings.HasPrefix(path, "/") && !strings.ContainsFunc(path, func(c rune) bool { return c <= ' ' || c == 0x7f })
}

// roots is nil when the system's are to be used.
func (t *TLSOptions) roots() (*x509.CertPool, error) {
	if t.CAFile == "" {
		return nil, nil
	}
	pem, err := os.ReadFile(t.CAFile)
	if err != nil {
		return nil, err
	}
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM(pem) {
		return nil, fmt.Errorf("expected PEM certificates in %s", t.CAFile)
	}
	return roots, nil
}

// parseServer gives a DNS server as IP:port.
func parseServer(text string) (string, error) {
	if server, err := netip.ParseAddrPort(text); err == nil && server.Port() != 0 {
		return server.String(), nil
	}
	if ip, err := netip.ParseAddr(strings.Trim(text, "[]")); err == nil {
		return netip.AddrPortFrom(ip, 53).String(), nil
	}
	return "", fmt.Errorf("expected an IP or IP:port, got %q", text)
}
