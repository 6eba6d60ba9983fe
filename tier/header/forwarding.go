package header

// addressFields say where a request came from.
var addressFields = []string{"X-Forwarded-For", "X-Real-IP", "True-Client-IP", "X-Client-IP"}

// targetFields say where it was first meant to go. Applications build links and redirects from them.
var targetFields = []string{
	"Forwarded", "X-Host", "X-Original-Host", "X-Original-URL", "X-Rewrite-URL", "X-Scheme", "X-Url-Scheme", "Front-End-Https",
}

// MethodOverrides ask the origin to take a request for another method.
var MethodOverrides = []string{"X-HTTP-Method-Override", "X-HTTP-Method", "X-Method-Override"}

// IsForwarding reports whether the field is one by which proxies speak for a client.
func (f Field) IsForwarding() bool { return f.NamesTarget() || f.ReadsAsAny(addressFields) }

// NamesTarget reports whether it is a forwarding field that says more than the client's address.
func (f Field) NamesTarget() bool {
	const prefix = "X-Forwarded-"
	prefixed := len(f.Name) > len(prefix) && Field{Name: f.Name[:len(prefix)]}.ReadsAs(prefix)
	return prefixed && !f.ReadsAsAny(addressFields) || f.ReadsAsAny(targetFields)
}

// WritesDestination reports whether a method changes the URL in the request's Destination (RFC 4918 section 10.3).
func WritesDestination(method string) bool { return method == "MOVE" || method == "COPY" }
