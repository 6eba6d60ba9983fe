package message

import (
	"net/http"
	"slices"
	"strings"

	"tiercache/store/bytesview"
	"tiercache/tier/header"
	"tiercache/tier/key"
	"tiercache/tier/object"
	"tiercache/tier/peerproto"
	"tiercache/tier/rules"
	"tiercache/tier/ttl"
)

// forwardingFields say where a request came from or was first meant to go.
// Applications build links and redirects from them, and they are in no key.
var forwardingFields = []string{
	"forwarded", "x-real-ip", "true-client-ip", "x-client-ip", "x-host", "x-original-host", "x-original-url",
	"x-rewrite-url", "x-scheme", "x-url-scheme", "front-end-https",
}

// methodOverrides would have the origin's response to another method stored as the GET's.
var methodOverrides = []string{"X-HTTP-Method-Override", "X-HTTP-Method", "X-Method-Override"}

// OverridesMethod reports whether a request asks the origin to take it for another method.
func OverridesMethod(request header.List) bool {
	return slices.ContainsFunc(methodOverrides, request.Has)
}

func isForwarding(f header.Field) bool {
	// CGI-style servers read _ as -.
	f.Name = strings.ReplaceAll(f.Name, "_", "-")
	return f.HasPrefix("X-Forwarded-") || slices.ContainsFunc(forwardingFields, f.Is)
}

// Forwarded returns the client's end-to-end fields with this node's additions.
func (q *Query) Forwarded() header.List {
	fields := q.Header.Clone()
	via := fields.Joined("Via")
	fields.DropHopByHop()
	fields.Del("Expect", "Via")
	peerproto.DropFields(&fields)
	if via != "" {
		via += ", "
	}
	fields.Add("Via", via+q.Proto+q.Node.Via[len("1.1"):]+" "+q.Node.loopToken)
	if q.FromPeer || q.SenderStated {
		return fields
	}
	return q.withSender(fields)
}

// withSender puts this node's word on where the request came from in place of the sender's own.
func (q *Query) withSender(fields header.List) header.List {
	hops := q.Remote.WithZone("").String()
	if !q.SenderTrusted {
		fields = slices.DeleteFunc(fields, isForwarding)
	} else if earlier := fields.Joined("X-Forwarded-For"); earlier != "" {
		hops = earlier + ", " + hops
	}
	fields.Set("X-Forwarded-For", hops)
	fields.Set("X-Forwarded-Proto", q.Client.Protocol)
	return fields
}

// ApplyRequestRules makes the changes that the $REQ rules ask.
func (q *Query) ApplyRequestRules() {
	if !q.Vhost.Headers.Has(rules.ClientRequest) {
		return
	}
	fields := q.withSender(withConnectionSettled(q.Header))
	q.Vhost.Headers.Apply(rules.ClientRequest, &q.Client, &fields, rules.Outcome{Hostname: q.Node.Name})
	q.SetHeader(fields)
	q.SenderStated = true
}

// withConnectionSettled returns a request's fields less those that its Connection
// names. Otherwise a client could name a field that a rule sets, and keep it from the origin.
func withConnectionSettled(request header.List) header.List {
	fields := request.Clone()
	fields.Del("Connection")
	for named := range header.Members(request.Joined("Connection")) {
		if strings.EqualFold(named, "upgrade") {
			fields.Set("Connection", named)
		} else {
			fields.Del(named)
		}
	}
	return fields
}

// Outgoing returns the fields of a fetch for the store.
func (q *Query) Outgoing() header.List {
	fields := slices.DeleteFunc(q.Forwarded(), object.IsCondition)
	fields.Del(methodOverrides...)
	fields.Set("Accept-Encoding", key.EncodingClass(q.Header))
	if q.Vhost.TTL.Cookies == ttl.CookiesStrip {
		fields.Del("Cookie")
	}
	if q.Vhost.TTL.Policy == ttl.RFC9111 && !q.FromPeer {
		fields.Add("Surrogate-Capability", ttl.SurrogateName+`="Surrogate/1.0"`)
	}
	return fields
}

// ForOrigin applies the $ORGREQ rules to a copy of fields.
func (q *Query) ForOrigin(fields header.List) header.List {
	if q.Vhost.Headers.Has(rules.OriginRequest) {
		fields = fields.Clone()
		q.Vhost.Headers.Apply(rules.OriginRequest, &q.Client, &fields, rules.Outcome{Hostname: q.Node.Name})
	}
	return fields
}

// VariantUnder gives the variant that the request selects of a URL that varies so; known is the last one
// worked out. It goes by the fields that the origin would get: one that is dropped on the way selects nothing.
func (q *Query) VariantUnder(vary string, known object.Variant) object.Variant {
	switch {
	case vary == known.Vary:
		return known
	case vary == "":
		return object.Variant{}
	case vary == key.AcceptEncoding && !q.Vhost.Headers.Has(rules.OriginRequest):
		return object.Variant{Vary: vary, ID: key.EncodingClass(q.Header)}
	}
	id := key.AppendVariant(make([]byte, 0, 256), vary, q.ForOrigin(q.Outgoing()))
	return object.Variant{Vary: vary, ID: bytesview.String(id)}
}

// Upgrade is the protocol to switch to. Only WebSocket is let through: another,
// such as h2c, would carry requests past the access rules.
func (r *Request) Upgrade() string {
	if r.Method == http.MethodGet && r.Header.HasToken("Upgrade", "websocket") && r.Header.HasToken("Connection", "upgrade") && r.Proto == "1.1" {
		return "websocket"
	}
	return ""
}

// Safe reports whether the method changes nothing at the origin (RFC 9110 section 9.2.1).
func (r *Request) Safe() bool {
	return r.Method == http.MethodGet || r.Method == http.MethodHead || r.Method == http.MethodOptions || r.Method == http.MethodTrace
}
