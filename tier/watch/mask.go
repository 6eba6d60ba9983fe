package watch

import (
	"regexp"
	"strings"

	"tiercache/tier/header"
	"tiercache/tier/vhost"
)

const masked = "***"

var (
	// secretName errs on the side of masking. Tags, WebSocket keys and challenges are no secrets.
	secretName = regexp.MustCompile(`(?i)auth|token|secret|passw|pwd|credential|signature|session|nonce|jwt|[cx]srf|assertion|hmac|(^|[^a-z]|api|access|private)(key|sig|code|sid)$`)
	openFields = []string{"Surrogate-Key", "Sec-WebSocket-Key", "WWW-Authenticate", "Tiercache-Credentials"}
	urlFields  = []string{"Referer", "Location", "Content-Location", "Tiercache-Key"}
)

// maskURL hides the values of parameters whose names suggest a credential.
func maskURL(url string) string {
	path, query, found := strings.Cut(url, "?")
	if !found {
		return url
	}
	params := strings.Split(query, "&")
	for i, param := range params {
		if name, _, valued := strings.Cut(param, "="); valued && secretName.MatchString(name) {
			params[i] = name + "=" + masked
		}
	}
	return path + "?" + strings.Join(params, "&")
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
	case f.IsAny(urlFields):
		f.Value = maskURL(f.Value)
	case !f.IsAny(openFields) && (secretName.MatchString(f.Name) || strings.Contains(strings.ToLower(f.Name), "cookie")):
		f.Value = masked
	}
	return f.Name + ": " + f.Value
}
