package rules

import (
	"fmt"
	"net/netip"
	"regexp"
	"strings"

	"tiercache/tier/glob"
	"tiercache/tier/header"
	"tiercache/tier/text"
)

// Request is what conditions look at.
type Request struct {
	Method   string
	Target   string // path and query, as sent
	Host     string
	Header   header.List
	Client   netip.Addr // the zero one for an unknown client
	Protocol string     // http or https
	Port     int
	FoldCase bool // key.case_sensitive is off

	WithToken string // Target before a signed URL's token was taken out, for redirects; "" stands for Target

	BodyLength   int64 // -1 when unknown
	StatesLength bool  // it came with Content-Length
}

// condition holds when all its terms do.
type condition []term

type termKind uint8

const (
	anyRequest termKind = iota
	byURL
	byIP
	byHeader
	byHeaderValue
	byCookie
	byMethod
	byProtocol
)

type term struct {
	kind    termKind
	negated bool
	name    string // of a header, method or protocol
	value   string // a header's pattern
	url     *urlPattern
	cookie  *cookiePattern
	ips     IPRange
}

// subject is a request under one reading of its URL, worked out when a term first asks.
type subject struct {
	*Request
	url      reading
	urlAsked bool
}

func (c condition) holds(s *subject) bool {
	for i := range c {
		if c[i].matches(s) == c[i].negated {
			return false
		}
	}
	return true
}

// holdsWarily is holds for a rule that grants or restricts. An unknown client might have any
// address, so its terms about addresses hold in a rule that restricts, and in no other.
func (c condition) holdsWarily(s *subject, restricts bool) bool {
	for i := range c {
		if c[i].kind == byIP && !s.Client.IsValid() {
			if !restricts {
				return false
			}
		} else if c[i].matches(s) == c[i].negated {
			return false
		}
	}
	return true
}

func (t *term) matches(s *subject) bool {
	switch t.kind {
	case byURL:
		if !s.urlAsked {
			s.url, s.urlAsked = usualReading(s.Target, s.FoldCase), true
		}
		return t.url.matches(&s.url)
	case byIP:
		return t.ips.Contains(s.Client)
	case byHeader:
		return s.hasField(t.name)
	case byHeaderValue:
		return t.matchesHeader(s.Request)
	case byCookie:
		return t.cookie.matches(s.Header)
	case byMethod:
		return strings.EqualFold(s.Method, t.name)
	case byProtocol:
		return s.Protocol == t.name
	}
	return true
}

func (t *term) matchesHeader(r *Request) bool {
	if t.name == "host" {
		// As in choosing the vhost, letter case, the port and a final dot do not matter.
		host := strings.ToLower(r.Host)
		return glob.Match(t.value, host) || glob.Match(t.value, strings.TrimSuffix(withoutPort(host), "."))
	}
	if value, present := r.unlisted(t.name); present && glob.Match(t.value, value) {
		return true
	}
	for _, field := range r.Header {
		if field.Is(t.name) && glob.Match(t.value, field.Value) {
			return true
		}
	}
	return false
}

func withoutPort(host string) string {
	if colon := strings.LastIndexByte(host, ':'); colon > strings.LastIndexByte(host, ']') {
		return host[:colon]
	}
	return host
}

func parseCondition(field string) (condition, error) {
	var c condition
	for _, written := range splitTerms(field) {
		t, err := parseTerm(written)
		if err == nil && (t.kind == byHeaderValue || t.kind == byCookie) {
			err = text.CheckVisible(strings.ReplaceAll(written, "\t", " "))
		}
		if err != nil {
			return nil, err
		}
		c = append(c, t)
	}
	return c, nil
}

var callStart = regexp.MustCompile(`^[$!]+[A-Za-z]+\[`)

// splitTerms splits at each & outside brackets, other than those inside a bare URL's query.
func splitTerms(field string) []string {
	var terms []string
	depth, start := 0, 0
	for i, c := range field {
		switch {
		case c == '[':
			depth++
		case c == ']' && depth > 0:
			depth--
		case c == '&' && depth == 0:
			before, after := field[start:i], field[i+1:]
			_, _, afterCall := cutCall(strings.TrimSpace(before))
			spaced := strings.TrimRight(before, " \t") != before || strings.TrimLeft(after, " \t") != after
			if afterCall || spaced || callStart.MatchString(after) {
				terms = append(terms, strings.TrimSpace(before))
				start = i + 1
			}
		}
	}
	return append(terms, strings.TrimSpace(field[start:]))
}

func parseTerm(text string) (term, error) {
	name, argument, isCall := cutCall(text)
	if !isCall {
		if strings.HasPrefix(text, "$") || strings.HasPrefix(text, "!") {
			return term{}, fmt.Errorf("expected a condition such as $URL[/a/*] or !IP[192.0.2.1], then a comma or &, got %q", text)
		}
		name, argument = "URL", text
	} else if closesEarly(argument) {
		return term{}, fmt.Errorf("expected a comma or & after the condition, got %q", text)
	}
	t := term{negated: strings.HasPrefix(text, "!")}
	var err error
	switch name {
	case "URL":
		if argument != "*" {
			t.kind = byURL
			t.url, err = parseURLPattern(argument)
		}
	case "IP":
		t.kind = byIP
		t.ips, err = ParseIPRange(argument)
	case "HEADER":
		err = t.parseHeader(argument)
	case "COOKIE":
		t.kind = byCookie
		t.cookie, err = parseCookiePattern(argument)
	case "METHOD":
		t.kind, t.name = byMethod, strings.ToUpper(argument)
		if !header.ValidName(argument) || strings.ContainsAny(argument, "*|") {
			err = fmt.Errorf("expected one method, got %q", argument)
		}
	case "PROTOCOL":
		t.kind, t.name = byProtocol, strings.ToLower(argument)
		_, err = keyword(argument, "http", "https")
	default:
		err = fmt.Errorf("expected $URL, $IP, $HEADER, $COOKIE, $METHOD or $PROTOCOL, got %q", text)
	}
	return t, err
}

// closesEarly reports whether argument is really two calls' worth, as in $URL[/a] $IP[b].
func closesEarly(argument string) bool {
	depth := 0
	for _, c := range argument {
		switch c {
		case '[':
			depth++
		case ']':
			depth--
			if depth < 0 {
				return true
			}
		}
	}
	return false
}

func (t *term) parseHeader(argument string) error {
	name, value, hasValue := strings.Cut(argument, ":")
	t.kind, t.name, t.value = byHeader, strings.ToLower(strings.TrimSpace(name)), strings.TrimSpace(value)
	if hasValue {
		t.kind = byHeaderValue
	}
	switch t.name {
	case "host", "transfer-encoding":
		t.value = strings.ToLower(t.value)
	case "expect":
		return errExpect
	}
	return checkName(t.name)
}

func checkName(name string) error {
	if !header.ValidName(name) {
		return fmt.Errorf("expected a header name, got %q", name)
	}
	return nil
}
