package rules

import (
	"strconv"
	"strings"

	"tiercache/store/bytesview"
	"tiercache/tier/header"
)

// Headers is a vhost's headers settings.
type Headers struct {
	Rules     []HeaderRule `mapstructure:"rules" rules:"header"`
	FirstOnly bool         `mapstructure:"first_only"`
}

// DefaultHeaders changes nothing.
func DefaultHeaders() Headers { return Headers{} }

// Target is the message that a rule changes.
type Target uint8

// The targets.
const (
	ClientRequest  Target = iota // $REQ
	ClientResponse               // $RES
	OriginRequest                // $ORGREQ
)

// Outcome is what rules may know beside the request.
type Outcome struct {
	Status   int    // of the response, for ClientResponse
	Result   string // #CACHEHIT, such as TCP_HIT
	Hostname string // #HOSTNAME, the node's name
	ID       string // #SESSIONID, the request's

	Shared  bool  // the response is from an entry that all clients share
	TTLLeft int64 // #TTL_LEFT, that entry's, in seconds
}

// Has reports whether any rule changes t.
func (h *Headers) Has(t Target) bool {
	for i := range h.Rules {
		if h.Rules[i].target == t {
			return true
		}
	}
	return false
}

// Apply makes the changes to fields, in place, that the rules for t ask.
// Conditions and values see r as it was before, even where fields is r.Header.
func (h *Headers) Apply(t Target, r *Request, fields *header.List, o Outcome) {
	h.ApplyIn(nil, t, r, fields, o)
}

// ApplyIn is Apply that appends the values it makes to text, which it returns. The fields then borrow from that.
func (h *Headers) ApplyIn(text []byte, t Target, r *Request, fields *header.List, o Outcome) []byte {
	if len(h.Rules) == 0 {
		return text
	}
	type change struct {
		rule  *HeaderRule
		value string
	}
	changes := make([]change, 0, 16)
	s := subject{Request: r}
	for i := range h.Rules {
		if rule := &h.Rules[i]; rule.target == t && rule.takes(&o) && rule.when.holds(&s) {
			var value string
			value, text = rule.expand(text, r, o)
			changes = append(changes, change{rule, value})
			if h.FirstOnly {
				break
			}
		}
	}
	for _, c := range changes {
		text = c.rule.change(text, fields, c.value)
	}
	return text
}

// takes keeps a lifetime from what is not shared, which has to stay as private as the origin made it.
func (rule *HeaderRule) takes(o *Outcome) bool {
	if rule.storedOnly {
		return o.Shared && (o.Status/100 == 2 || o.Status == 304)
	}
	return rule.takesStatus(o.Status) && (o.Shared || !rule.needsTTL)
}

func (rule *HeaderRule) takesStatus(status int) bool {
	return rule.status == 0 || rule.status == status || rule.status == status/100
}

func (rule *HeaderRule) change(text []byte, fields *header.List, value string) []byte {
	// A value made of variables that are all absent adds nothing, though set still removes the client's own.
	absent := value == "" && len(rule.value) > 0
	if rule.target != ClientResponse && (rule.edit == unset || rule.edit == set) {
		fields.DelSpellings(rule.name) // or a client could get its own value past the rule
	}
	switch {
	case rule.edit == unset, rule.edit == set && absent:
		fields.Del(rule.name)
	case absent:
	case rule.edit == put:
		fields.Add(rule.name, value)
	case rule.edit == set:
		fields.Set(rule.name, value)
	default:
		if old := fields.Joined(rule.name); old != "" {
			start := len(text)
			text = append(append(append(text, old...), ", "...), value...)
			value = bytesview.String(text[start:])
		}
		fields.Set(rule.name, value)
	}
	return text
}

func (rule *HeaderRule) expand(text []byte, r *Request, o Outcome) (string, []byte) {
	start, listStart := len(text), len(text)
	for _, p := range rule.value {
		before := len(text)
		if !p.listed {
			listStart = before
		} else if before > listStart {
			text = append(text, ", "...)
		}
		separated := len(text)
		text = p.appendTo(text, r, o)
		if len(text) == separated {
			text = text[:before]
		}
	}
	value := bytesview.String(text[start:])
	if rule.localRedirect {
		return keepLocal(value), text
	}
	return strings.Trim(value, " \t"), text
}

func (p piece) appendTo(b []byte, r *Request, o Outcome) []byte {
	switch p.variable {
	case varProtocol:
		return append(b, oneLine(r.Protocol)...)
	case varPort:
		return strconv.AppendInt(b, int64(r.Port), 10)
	case varClientIP:
		if !r.Client.IsValid() {
			return append(b, "unknown"...) // without the field, an origin would take the client for this node
		}
		return r.Client.Unmap().WithZone("").AppendTo(b)
	case varHostname:
		return append(b, oneLine(o.Hostname)...)
	case varCacheHit:
		return append(b, oneLine(o.Result)...)
	case varRequestID:
		return append(b, oneLine(o.ID)...)
	case varTTLLeft:
		return strconv.AppendInt(b, o.TTLLeft, 10)
	case varURL:
		return append(b, oneLine(r.Target)...)
	case varParameter:
		return append(b, oneLine(parameter(r.Target, p.text))...)
	case varRequestField:
		return append(b, oneLine(r.field(p.text))...)
	}
	return append(b, p.text...)
}

// oneLine puts a space for each byte that could end a header line.
func oneLine(value string) string {
	if header.ValidValue(value) {
		return value
	}
	clean := []byte(value)
	for i, c := range clean {
		if c < ' ' || c == 0x7f {
			clean[i] = ' '
		}
	}
	return string(clean)
}
