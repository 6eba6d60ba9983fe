package watch

import (
	"net/url"
	"regexp"
	"strings"

	"tiercache/tier/header"
	"tiercache/tier/vhost"
)

const masked = "***"

var (
	// secretName errs on the side of masking. Tags, WebSocket keys and challenges are no secrets.
	secretName = regexp.MustCompile(`(?i)auth|token|secret|passw|pwd|credential|signature|session|sessid|nonce|jwt|[cx]srf|assertion|hmac|(^|[^a-z]|api|access|private)(key|sig|code|sid|pass|otp|ticket|md5)[\[\]]*$`)
	openFields = []string{"Surrogate-Key", "Sec-WebSocket-Key", "WWW-Authenticate", "Content-MD5", "Tiercache-Credentials"}
	userinfo   = regexp.MustCompile(`://[^/?#@\s]*@`)
)

// MaskURL hides a URL's user and password, and the values of parameters whose names suggest a credential:
// in the query, the path or the fragment, in a signed token, or in another URL that is a parameter's value.
func MaskURL(text string) string {
	const mostEncodings = 2
	return maskEncoded(text, mostEncodings)
}

func maskEncoded(text string, encodings int) string {
	if strings.Contains(text, "@") {
		text = userinfo.ReplaceAllString(text, "://"+masked+"@")
	}
	var out strings.Builder
	for {
		start := strings.IndexAny(text, nameStarts) + 1
		if start == 0 {
			return out.String() + text
		}
		out.WriteString(text[:start])
		text = text[start:]
		param := text[:indexOrEnd(text, nameStarts)]
		if name, value, valued := strings.Cut(param, "="); valued && (secretName.MatchString(unescaped(name)) || holdsSecret(value, encodings)) {
			out.WriteString(name + "=" + masked)
			text = text[indexOrEnd(text, "&"):] // a secret may hold any other of those characters
		}
	}
}

// nameStarts are what may stand before a parameter's name.
const nameStarts = "?&;#~"

func holdsSecret(value string, encodings int) bool {
	decoded := "?" + unescaped(value)
	return encodings > 0 && maskEncoded(decoded, encodings-1) != decoded
}

func unescaped(text string) string {
	decoded, err := url.PathUnescape(text)
	if err != nil {
		return text
	}
	return decoded
}

func indexOrEnd(text, chars string) int {
	if i := strings.IndexAny(text, chars); i >= 0 {
		return i
	}
	return len(text)
}

// maskField gives the field as a line. v may be nil.
func maskField(f header.Field, v *vhost.Vhost) string {
	switch {
	case v != nil && (f.ReadsAsAny(v.TTL.CredentialHeaders) || f.ReadsAsAny(v.Steering.Credentials)):
		f.Value = masked
	case f.Is("Cookie"):
		var names []string
		for cookie := range (header.List{f}).Cookies() {
			names = append(names, cookie.Name+"="+masked)
		}
		f.Value = strings.Join(names, "; ")
	case f.HasPrefix("Set-Cookie"):
		pair, attributes, more := strings.Cut(f.Value, ";")
		f.Value = pair[:strings.IndexByte(pair, '=')+1] + masked
		if more {
			f.Value += ";" + attributes
		}
	case !f.IsAny(openFields) && (secretName.MatchString(f.Name) || strings.Contains(strings.ToLower(f.Name), "cookie")):
		f.Value = masked
	default: // proxies and origins put URLs in fields of any name
		f.Value = MaskURL(f.Value)
	}
	return f.Name + ": " + f.Value
}
