package tier

import (
	"slices"
	"strings"

	"tiercache/tier/header"
	"tiercache/tier/key"
	"tiercache/tier/rules"
	"tiercache/tier/ttl"
)

// clientConditions are answered by the cache, so a request for an object goes without them.
var clientConditions = []string{"Range", "If-Range", "If-None-Match", "If-Modified-Since", "If-Match", "If-Unmodified-Since"}

func isClientCondition(f header.Field) bool { return slices.ContainsFunc(clientConditions, f.Is) }

// forwardingFields say where a request came from or was first meant to go.
// Applications build links and redirects from them, and they are in no key.
var forwardingFields = []string{
	"forwarded", "x-real-ip", "true-client-ip", "x-client-ip", "x-host", "x-original-host", "x-original-url",
	"x-rewrite-url", "x-scheme", "x-url-scheme", "front-end-https",
}

// methodOverrides would have the origin's answer to another method stored as the GET's.
var methodOverrides = []string{"X-HTTP-Method-Override", "X-HTTP-Method", "X-Method-Override"}

func isForwarding(f header.Field) bool {
	// CGI-style servers read _ as -.
	f.Name = strings.ReplaceAll(f.Name, "_", "-")
	return f.HasPrefix("X-Forwarded-") || slices.ContainsFunc(forwardingFields, f.Is)
}

// forwarded returns the client's end-to-end fields with this node's additions.
func (x *exchange) forwarded() header.List {
	fields := x.req.Header.Clone()
	via := fields.Joined("Via")
	fields.DropHopByHop()
	fields.Del("Expect", "Via")
	dropNodeFields(&fields)
	if via != "" {
		via += ", "
	}
	fields.Add("Via", via+x.req.Proto+x.tier.via[len("1.1"):]+" "+x.tier.loopToken)
	if x.req.FromPeer || x.vouched {
		return fields
	}
	return x.withSender(fields)
}

// withSender puts this node's word on where the request came from in place of the sender's own.
func (x *exchange) withSender(fields header.List) header.List {
	hops := x.req.Remote.WithZone("").String()
	if !x.trusted {
		fields = slices.DeleteFunc(fields, isForwarding)
	} else if earlier := fields.Joined("X-Forwarded-For"); earlier != "" {
		hops = earlier + ", " + hops
	}
	fields.Set("X-Forwarded-For", hops)
	fields.Set("X-Forwarded-Proto", x.client.Protocol)
	return fields
}

// withConnectionSettled returns the request's fields less those that its Connection
// names. Otherwise a client could name a field that a rule sets, and keep it from the origin.
func (x *exchange) withConnectionSettled() header.List {
	fields := x.req.Header.Clone()
	fields.Del("Connection")
	for named := range header.Members(x.req.Header.Joined("Connection")) {
		if strings.EqualFold(named, "upgrade") {
			fields.Set("Connection", named)
		} else {
			fields.Del(named)
		}
	}
	return fields
}

// outgoing returns the fields of a request for an object. The caller must not change them.
func (x *exchange) outgoing() header.List {
	if x.sent != nil {
		return x.sent
	}
	fields := slices.DeleteFunc(x.forwarded(), isClientCondition)
	fields.Del(methodOverrides...)
	fields.Set("Accept-Encoding", key.EncodingClass(x.req.Header))
	if x.vhost.TTL.Cookies == ttl.CookiesStrip {
		fields.Del("Cookie")
	}
	if x.vhost.TTL.Policy == ttl.RFC9111 && !x.req.FromPeer {
		fields.Add("Surrogate-Capability", ttl.SurrogateName+`="Surrogate/1.0"`)
	}
	x.sent = fields
	return fields
}

// forOrigin applies the $ORGREQ rules to a copy of fields.
func (x *exchange) forOrigin(fields header.List) header.List {
	if x.vhost.Headers.Has(rules.OriginRequest) {
		fields = fields.Clone()
		x.vhost.Headers.Apply(rules.OriginRequest, x.rulesRequest(), &fields, rules.Outcome{Hostname: x.tier.env.Name})
	}
	return fields
}

// withoutOurETags keeps the ETags that a node made up from the origin, and each
// condition's outcome what it would be at an origin that does not know them.
func withoutOurETags(fields header.List) header.List {
	if !slices.ContainsFunc(fields, func(f header.Field) bool { return f.HasPrefix("If-") && strings.Contains(f.Value, ourETagPrefix) }) {
		return fields
	}
	fields = fields.Clone()
	if isOurETag(fields.Get("If-Range")) {
		fields.Del("If-Range", "Range")
	}
	for _, name := range []string{"If-None-Match", "If-Match"} {
		if !fields.Has(name) {
			continue
		}
		switch kept := slices.DeleteFunc(slices.Collect(header.Members(fields.Joined(name))), isOurETag); {
		case len(kept) > 0:
			fields.Set(name, strings.Join(kept, ", "))
		case name == "If-Match":
			fields.Set(name, `""`) // dropping it would make a guarded write unconditional
		default:
			fields.Del(name, "If-Modified-Since")
		}
	}
	return fields
}
