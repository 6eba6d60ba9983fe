package message

import (
	"slices"
	"strings"

	"tiercache/tier/header"
	"tiercache/tier/object"
	"tiercache/tier/peerproto"
	"tiercache/tier/rules"
	"tiercache/tier/ttl"
)

// ownFields are made anew for a fetch for the store. In another spelling they would steer its response.
var ownFields = slices.Concat(object.ConditionFields, header.MethodOverrides, []string{"Accept-Encoding"})

// bodyFields describe the body of a cached POST, and are in its key only in their usual spelling.
var bodyFields = []string{"Content-Length", "Content-Type", "Content-Encoding", "Transfer-Encoding"}

// OverridesMethod reports whether a request asks the origin to take it for another method.
func OverridesMethod(request header.List) bool {
	return slices.ContainsFunc(request, func(f header.Field) bool { return f.ReadsAsAny(header.MethodOverrides) })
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
		fields = slices.DeleteFunc(fields, header.Field.IsForwarding)
	} else {
		// A proxy replaces the client's own fields only in their usual spelling.
		fields = slices.DeleteFunc(fields, func(f header.Field) bool { return f.OddlySpelled() && f.IsForwarding() })
	}
	if earlier := fields.Joined("X-Forwarded-For"); earlier != "" {
		hops = earlier + ", " + hops
	} else if !q.Client.Client.IsValid() {
		hops = "unknown, " + hops // or the origin would take the proxy for the client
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
	q.Vhost.Headers.Apply(rules.ClientRequest, &q.Client, &fields, rules.Outcome{Hostname: q.Node.Name, ID: q.ID()})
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
	fields := slices.DeleteFunc(q.Forwarded(), func(f header.Field) bool {
		return f.ReadsAsAny(ownFields) || f.OddlySpelled() && f.ReadsAsAny(bodyFields)
	})
	fields.Add("Accept-Encoding", q.encodingClass())
	cookiesOf{q.Vhost}.dropIgnored(&fields)
	if q.Vhost.TTL.Policy == ttl.RFC9111 && !q.FromPeer {
		fields.Add("Surrogate-Capability", ttl.SurrogateName+`="Surrogate/1.0"`)
	}
	return fields
}

// ForOrigin applies the $ORGREQ rules to a copy of fields.
func (q *Query) ForOrigin(fields header.List) header.List {
	if q.Vhost.Headers.Has(rules.OriginRequest) {
		fields = fields.Clone()
		q.Vhost.Headers.Apply(rules.OriginRequest, &q.Client, &fields, rules.Outcome{Hostname: q.Node.Name, ID: q.ID()})
	}
	return fields
}
