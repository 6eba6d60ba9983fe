package rules

import (
	"fmt"
	"slices"
	"strings"

	"tiercache/store/bytesview"
	"tiercache/tier/glob"
	"tiercache/tier/header"
)

// cookiePattern is the argument of $COOKIE. It matches whatever some origin would
// read as such a cookie, lest an odd spelling get a signed-in user past a bypass rule.
type cookiePattern struct {
	name    string
	phpName string // as appendPHPName spells it
	value   string // * if none was given
}

func parseCookiePattern(argument string) (*cookiePattern, error) {
	name, value, hasValue := strings.Cut(argument, ":")
	name, value = strings.TrimSpace(name), strings.TrimSpace(value)
	// Neither is quoted in these messages, since the value may be a secret.
	switch {
	case name == "" || strings.ContainsAny(name, "=;,|\" \t"):
		return nil, fmt.Errorf("expected one cookie's name, as in %s", cookieForms)
	case strings.Contains(value, ";"):
		return nil, fmt.Errorf("expected one cookie's value, without a semicolon, as in %s", cookieForms)
	case !hasValue:
		value = "*"
	}
	return &cookiePattern{name, string(appendPHPName(nil, name)), unquote(value)}, nil
}

const cookieForms = "$COOKIE[name] or $COOKIE[name: pattern]"

// ReadsAsCookie reports whether some origin would find one of the named cookies in this one.
func ReadsAsCookie(cookie header.Cookie, names []string) bool {
	return slices.ContainsFunc(names, func(name string) bool {
		pattern := cookiePattern{name, string(appendPHPName(nil, name)), "*"}
		return pattern.matchesCookie(cookie.Text)
	})
}

func (p *cookiePattern) matches(fields header.List) bool {
	for cookie := range fields.Cookies() {
		if p.matchesCookie(cookie.Text) {
			return true
		}
	}
	return false
}

func (p *cookiePattern) matchesCookie(text string) bool {
	if p.matchesPair(text) {
		return true
	}
	// Parsers that follow RFC 2109 also end a cookie at a comma, and Python's at a space.
	for _, separator := range [...]string{",", " ", "\t"} {
		if !strings.Contains(text, separator) {
			continue
		}
		for pair := range strings.SplitSeq(text, separator) {
			if strings.Contains(pair, "=") && p.matchesPair(pair) {
				return true
			}
		}
	}
	return false
}

// matchesPair takes text without = for a name with an empty value, as PHP does.
func (p *cookiePattern) matchesPair(text string) bool {
	name, value, _ := strings.Cut(text, "=")
	return p.matchesName(strings.TrimSpace(name)) && p.matchesValue(strings.TrimSpace(value))
}

func (p *cookiePattern) matchesName(name string) bool {
	if glob.Match(p.name, name) {
		return true
	}
	if !strings.ContainsAny(name, "%+. [") {
		return p.phpName != p.name && glob.Match(p.phpName, name)
	}
	var buffer [256]byte
	return glob.Match(p.phpName, bytesview.String(appendPHPName(buffer[:0], name))) ||
		glob.Match(p.phpName, bytesview.String(appendPHPName(buffer[:0], arrayName(name))))
}

func (p *cookiePattern) matchesValue(value string) bool {
	if glob.Match(p.value, value) || glob.Match(p.value, unquote(value)) {
		return true
	}
	if !strings.ContainsAny(value, "%+") {
		return false
	}
	var buffer [4096]byte // the most that a browser keeps
	for _, plus := range [...]byte{'+', ' '} {
		if glob.Match(p.value, unquote(bytesview.String(appendDecoded(buffer[:0], value, plus)))) {
			return true
		}
	}
	return false
}

// appendPHPName appends name decoded, without leading spaces, ended at a zero, and with _ for each dot, space and [.
func appendPHPName(dst []byte, name string) []byte {
	start := len(dst)
	decoded := appendDecoded(dst, name, ' ')
	dst = decoded[:start]
	for _, c := range decoded[start:] {
		switch {
		case c == 0:
			return dst
		case c == ' ' && len(dst) == start:
		case c == ' ' || c == '.' || c == '[':
			dst = append(dst, '_')
		default:
			dst = append(dst, c)
		}
	}
	return dst
}

// arrayName is a for a[b], which PHP files under a.
func arrayName(name string) string {
	for _, bracket := range [...]string{"[", "%5B", "%5b"} {
		name, _, _ = strings.Cut(name, bracket)
	}
	return name
}

// appendDecoded undoes percent-escapes once, and reads + as plus.
func appendDecoded(dst []byte, s string, plus byte) []byte {
	for i := 0; i < len(s); i++ {
		c := s[i]
		if c == '+' {
			c = plus
		} else if c == '%' && i+2 < len(s) && isHex(s[i+1]) && isHex(s[i+2]) {
			c = hexValue(s[i+1])<<4 | hexValue(s[i+2])
			i += 2
		}
		dst = append(dst, c)
	}
	return dst
}

func hexValue(digit byte) byte {
	if digit <= '9' {
		return digit - '0'
	}
	return (digit | 0x20) - 'a' + 10
}

func unquote(value string) string {
	if len(value) >= 2 && value[0] == '"' && value[len(value)-1] == '"' {
		return value[1 : len(value)-1]
	}
	return value
}
