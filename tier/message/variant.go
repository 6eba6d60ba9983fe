package message

import (
	"encoding/binary"
	"slices"
	"strings"
	"sync/atomic"

	"tiercache/store/bytesview"
	"tiercache/tier/header"
	"tiercache/tier/key"
	"tiercache/tier/object"
	"tiercache/tier/peerproto"
	"tiercache/tier/rules"
)

// VariantUnder gives the variant that the request selects of a URL that varies so; known is the last one
// worked out. It goes by the fields that the origin would get: one that is dropped on the way selects nothing.
func (q *Query) VariantUnder(vary string, known object.Variant) object.Variant {
	edited := q.Vhost.Headers.Has(rules.OriginRequest)
	switch {
	case vary == known.Vary:
		return known
	case vary == "":
		return object.Variant{}
	case vary == key.AcceptEncoding && !edited:
		return object.Variant{Vary: vary, ID: q.encodingClass()}
	}
	var room [8]header.Field
	fields, plain := q.selectingAsSent(room[:0], vary)
	switch {
	case key.ByInputs(vary):
		fields = rules.WithInputs(q.Outgoing(), &q.Client)
	case edited || !plain:
		fields = q.ForOrigin(q.Outgoing())
	}
	var id [1024]byte
	return object.Variant{Vary: vary, ID: intern(key.AppendVariant(id[:0], vary, fields))}
}

// ImpliedVary lists the fields that a response varies by because of header rules: ours, and the asking peer's.
func (q *Query) ImpliedVary(vary string) []string {
	names := q.Vhost.Steering.ImpliedVary(vary)
	if q.Peer.Steered != "" {
		names = slices.AppendSeq(names, key.VaryNames(q.Peer.Steered))
	}
	return names
}

// remadeFields are those that Outgoing may add, change or drop, other than cookies, Accept-Encoding and proxies' fields.
var remadeFields = slices.Concat(header.HopByHop, object.ConditionFields, header.MethodOverrides, bodyFields, []string{"Expect", "Via", "Surrogate-Capability"})

// selectingAsSent spares a hit the making of Outgoing. It appends the fields that vary names, and reports false if Outgoing could differ in them.
func (q *Query) selectingAsSent(fields header.List, vary string) (header.List, bool) {
	for name := range strings.SplitSeq(vary, ",") {
		named := header.Field{Name: name}
		if named.OddlySpelled() || named.IsForwarding() || named.ReadsAsAny(remadeFields) || peerproto.IsOurs(named) || q.Header.HasToken("Connection", name) {
			return nil, false
		}
		dropped := name == key.AcceptEncoding && q.fetchesPlain()
		if name == "cookie" {
			ignored, kept := cookiesOf{q.Vhost}.count(q.Header)
			if ignored > 0 && kept > 0 {
				return nil, false
			}
			dropped = kept == 0
		}
		for _, f := range q.Header {
			switch {
			case !f.ReadsAs(name):
			case f.OddlySpelled():
				return nil, false
			case !dropped:
				fields = append(fields, f)
			}
		}
	}
	return fields, true
}

// variantIDs holds the latest of them, so that one which recurs is not allocated again.
var variantIDs [1 << 12]atomic.Pointer[string]

func intern(id []byte) string {
	if len(id) < 2 {
		return string(id)
	}
	slot := &variantIDs[int(binary.LittleEndian.Uint16(id))%len(variantIDs)] // most are hashes
	if known := slot.Load(); known != nil && *known == bytesview.String(id) {
		return *known
	}
	made := string(id)
	slot.Store(&made)
	return made
}
