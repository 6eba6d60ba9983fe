package origin

import (
	"crypto/x509"
	"fmt"
	"net/netip"
	"os"
	"strings"
	"time"
)

// validationErrors collects what Validate finds.
type validationErrors []error

func (errs *validationErrors) add(key string, err error) {
	if err != nil {
		*errs = append(*errs, &OptionError{Key: key, Err: err})
	}
}

func (errs *validationErrors) expect(ok bool, key, expected string) {
	if !ok {
		errs.add(key, fmt.Errorf("expected %s", expected))
	}
}

func (errs *validationErrors) positive(key string, d time.Duration) {
	errs.expect(d > 0, key, "a duration above zero")
}

func (errs *validationErrors) notNegative(key string, n int64) {
	errs.expect(n >= 0, key, "zero or more")
}

func (errs *validationErrors) addresses(o *Options) {
	for i, text := range o.Addresses {
		_, err := parseAddress(text)
		errs.add(fmt.Sprintf("addresses[%d]", i), err)
	}
	for i, text := range o.Standby {
		_, err := parseAddress(text)
		errs.add(fmt.Sprintf("standby[%d]", i), err)
	}
	errs.expect(len(o.Addresses) > 0 || len(o.Standby) == 0, "standby", "addresses to stand by for")
}

func (errs *validationErrors) probe(key, uri string, statuses []int, cycle time.Duration) {
	errs.expect(validPath(uri), key+"uri", "a path that begins with / and has no spaces")
	for _, status := range statuses {
		errs.expect(status >= 200 && status <= 599, key+"status", fmt.Sprintf("statuses from 200 to 599, got %d", status))
	}
	errs.positive(key+"cycle", cycle)
}

func (errs *validationErrors) rewrite(key string, rule URLRewrite) {
	if rule.Pattern.whole == nil {
		errs.expect(false, key+"pattern", "a regular expression")
		return
	}
	errs.expect(validPath(rule.Replace) || groupAt(rule.Replace, 0) >= 0 && validPath("/"+rule.Replace),
		key+"replace", "a URL that begins with / or a group and has no spaces")
	groups := rule.Pattern.whole.NumSubexp()
	for i := range len(rule.Replace) {
		group := groupAt(rule.Replace, i)
		errs.expect(group <= groups, key+"replace", fmt.Sprintf("at most the pattern's %d groups, got #%d", groups, group))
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
