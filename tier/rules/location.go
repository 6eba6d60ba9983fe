package rules

import (
	"cmp"
	"fmt"
	"net/http"
	"regexp"
	"strings"
)

// location is where a redirect rule sends a client.
type location struct {
	pieces []piece
	local  bool   // names no host
	scheme string // empty when the client keeps its own
}

var (
	// A location names its host in the rule, or by #HOST: never by the client's path.
	absoluteStart = regexp.MustCompile(`^(?:([A-Za-z][A-Za-z0-9+.-]*):)?//(?:[^/?#\\]|(?i:#HOST\b))`)
	localStart    = regexp.MustCompile(`^(?:/$|/[^/\\]|(?i:#UR[LI]\b))`)
	hostSyntax    = regexp.MustCompile(`^(?:[A-Za-z0-9_.-]+|\[[0-9A-Fa-f:.]+\])(?::[0-9]*)?$`)
)

func parseLocation(text string) (location, error) {
	l := location{pieces: parseTemplate(text, locationVariables)}
	if start := absoluteStart.FindStringSubmatch(text); start != nil {
		l.scheme = strings.ToLower(start[1])
	} else if localStart.MatchString(text) {
		l.local = true
	} else {
		return location{}, fmt.Errorf("expected a location that begins with /, #URL or scheme://host, got %q", text)
	}
	for i, p := range l.pieces {
		l.pieces[i].text = escapeURL(p.text, "")
	}
	return l, nil
}

func (l *location) redirect(r *Request, status int) Decision {
	url := ""
	for i, p := range l.pieces {
		switch p.variable {
		case varURL:
			// The slash ends the host, so a target cannot lengthen it.
			url = strings.TrimSuffix(url, "/") + "/" + escapeURL(strings.TrimPrefix(cmp.Or(r.WithToken, r.Target), "/"), `\"<>`)
		case varHost:
			if !hostSyntax.MatchString(r.Host) {
				return Decision{Action: Deny, Status: http.StatusBadRequest}
			}
			url += l.host(r, l.pieces[i+1:])
		default:
			url += p.text
		}
	}
	if l.local {
		url = keepLocal(url)
	}
	return Decision{Action: Redirect, Status: cmp.Or(status, http.StatusFound), Location: url}
}

// host leaves out the client's port where it cannot be right: under another
// scheme, or where the rule goes on with a port or domain of its own.
func (l *location) host(r *Request, following []piece) string {
	continued := len(following) > 0 && strings.IndexAny(following[0].text, ":.-") == 0
	if continued || l.scheme != "" && l.scheme != r.Protocol {
		return withoutPort(r.Host)
	}
	return r.Host
}

// keepLocal leaves one slash at the start: to a browser, //a and /\a name the host a, with or without tabs between.
func keepLocal(url string) string { return "/" + strings.TrimLeft(url, "/\\\t") }

// escapeURL escapes controls, spaces, bytes beyond ASCII and those in also.
func escapeURL(s, also string) string {
	escaped := make([]byte, 0, len(s))
	for i := range len(s) {
		if c := s[i]; c <= ' ' || c >= 0x7f || strings.IndexByte(also, c) >= 0 {
			escaped = fmt.Appendf(escaped, "%%%02X", c)
		} else {
			escaped = append(escaped, c)
		}
	}
	return string(escaped)
}
