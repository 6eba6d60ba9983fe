package signing

import (
	"crypto/subtle"
	"net/netip"
	"slices"
	"strings"
	"unicode/utf8"

	"tiercache/tier/rules"
)

// Verdict is the outcome of a check. A later one is nearer to success.
type Verdict uint8

// The verdicts.
const (
	Missing Verdict = iota
	Invalid
	Elsewhere // it is for other URLs, or another client
	Expired   // or not valid yet
	Valid
)

var verdictNames = [...]string{Missing: "token-missing", Invalid: "token-invalid", Elsewhere: "token-mismatch", Expired: "token-expired", Valid: ""}

func (v Verdict) String() string { return verdictNames[v] }

// Checker is a vhost's keys and patterns.
type Checker struct {
	*Options
	keys []*Key
}

// NewChecker gives nil for options that protect nothing.
func NewChecker(o *Options) (*Checker, error) {
	if len(o.Match) == 0 {
		return nil, nil
	}
	c := &Checker{Options: o}
	for _, digits := range slices.Concat(o.Keys, o.FileKeys) {
		k, err := ParseKey(digits)
		if err != nil {
			return nil, err
		}
		c.keys = append(c.keys, k)
	}
	return c, nil
}

// Protects reports whether a request for target needs a token.
func (c *Checker) Protects(target string, foldCase bool) bool {
	return rules.MayMatch(c.Match, target, foldCase)
}

// Use is a request that a token is held against.
type Use struct {
	Target string // less the token
	Client netip.Addr
	Now    int64 // Unix seconds
}

// Check takes a token as it came, and else decoded, since a URL library may have escaped all of it.
func (c *Checker) Check(text string, u Use) Verdict {
	verdict := c.check(text, u)
	if verdict == Invalid && strings.Contains(text, "%") {
		return c.check(rules.Unescape(text), u)
	}
	return verdict
}

func (c *Checker) check(text string, u Use) Verdict {
	t, ok := parse(text)
	switch {
	case !ok || !c.signed(&t, u.Target):
		return Invalid
	case t.hasACL && !covers(t.acl, u.Target) || t.ip != "" && !isClient(t.ip, u.Client):
		return Elsewhere
	case u.Now < t.start || u.Now >= t.expires:
		return Expired
	}
	return Valid
}

// signed tries the forms in which signers give a URL: its path, with the query or without, as sent, decoded, or escaped whole.
func (c *Checker) signed(t *token, target string) bool {
	if t.hasACL {
		return c.covered(t, "")
	}
	path, _, _ := strings.Cut(target, "?")
	if c.covered(t, path) || c.covered(t, target) {
		return true
	}
	for _, url := range []string{path, target} {
		// Decoded, an escaped slash, ? or % would let the token of one URL pass for another's.
		lower := strings.ToLower(url)
		unambiguous := !strings.Contains(lower, "%2f") && !strings.Contains(lower, "%3f") && !strings.Contains(lower, "%25") && !strings.Contains(lower, "%26")
		if decoded := rules.Unescape(url); c.covered(t, escapeWhole(url)) || unambiguous && (c.covered(t, decoded) || c.covered(t, escapeWhole(decoded))) {
			return true
		}
	}
	return false
}

func (c *Checker) covered(t *token, url string) bool {
	return slices.ContainsFunc(c.keys, func(k *Key) bool {
		sum := k.sum(t.signed, url)
		return subtle.ConstantTimeCompare(sum[:], t.mac[:]) == 1
	})
}

// escapeWhole is what the signers' escapeEarly does: JavaScript's encodeURIComponent, with its escapes in lower case.
func escapeWhole(url string) string {
	const digits = "0123456789abcdef"
	var escaped []byte
	for _, c := range []byte(url) {
		if 'a' <= c|0x20 && c|0x20 <= 'z' || '0' <= c && c <= '9' || strings.IndexByte("-_.!~()'", c) >= 0 {
			escaped = append(escaped, c)
		} else {
			escaped = append(escaped, '%', digits[c>>4], digits[c&15])
		}
	}
	return string(escaped)
}

func isClient(ip string, client netip.Addr) bool {
	addr, err := netip.ParseAddr(rules.Unescape(ip))
	return err == nil && addr.Unmap() == client.Unmap().WithZone("")
}

// covers holds only if no origin can read the path as one outside the patterns.
func covers(acl, target string) bool {
	return rules.EveryPath(target, func(path string) bool {
		for pattern := range strings.SplitSeq(acl, "!") {
			if matches(rules.Unescape(strings.ReplaceAll(strings.ReplaceAll(pattern, "%2A", "%252A"), "%2a", "%252A")), path) {
				return true
			}
		}
		return false
	})
}

// matches knows * and ?. It goes back to the last star only, so its time is at most the product of the lengths.
func matches(pattern, text string) bool {
	starPattern, starText, starred := "", "", false
	for text != "" {
		_, size := utf8.DecodeRuneInString(text)
		switch {
		case strings.HasPrefix(pattern, "*"):
			pattern = pattern[1:]
			starPattern, starText, starred = pattern, text, true
		case strings.HasPrefix(pattern, "?"):
			pattern, text = pattern[1:], text[size:]
		case strings.HasPrefix(pattern, text[:size]):
			pattern, text = pattern[size:], text[size:]
		case !starred:
			return false
		default:
			_, size = utf8.DecodeRuneInString(starText)
			starText = starText[size:]
			pattern, text = starPattern, starText
		}
	}
	return strings.Trim(pattern, "*") == ""
}
