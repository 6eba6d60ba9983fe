package rules

import (
	"slices"
	"strconv"
	"strings"

	"tiercache/tier/header"
)

// Names for what rules can read of a request besides its fields. No field can have them.
const (
	clientInput = ":client"
	hostInput   = ":host"
	portInput   = ":port"
	schemeInput = ":scheme"
	targetInput = ":target"
)

// WithInputs returns fields and, under those names, the rest of what rules can read of r.
func WithInputs(fields header.List, r *Request) header.List {
	return append(slices.Clip(fields),
		header.Field{Name: clientInput, Value: r.Client.String()}, header.Field{Name: hostInput, Value: strings.ToLower(r.Host)},
		header.Field{Name: portInput, Value: strconv.Itoa(r.Port)}, header.Field{Name: schemeInput, Value: r.Protocol},
		header.Field{Name: targetInput, Value: r.Target})
}

// OriginInputs lists, in lower case, what the $ORGREQ rules read to decide a field, and reports whether any of them changes it.
func (h *Headers) OriginInputs(name string) (inputs []string, changed bool) {
	var earlier []string // under first_only, a rule also depends on those before it
	for i := range h.Rules {
		rule := &h.Rules[i]
		if rule.target != OriginRequest {
			continue
		}
		if (header.Field{Name: rule.name}).ReadsAs(name) {
			inputs, changed = slices.Concat(inputs, earlier, rule.when.inputs(), valueInputs(rule.value)), true
		}
		if h.FirstOnly {
			earlier = append(earlier, rule.when.inputs()...)
		}
	}
	return inputs, changed
}

func (c condition) inputs() (names []string) {
	for _, t := range c {
		switch t.kind {
		case byIP:
			names = append(names, clientInput)
		case byHeader, byHeaderValue:
			names = append(names, fieldInput(t.name))
		case byCookie:
			names = append(names, "cookie")
		case byProtocol:
			names = append(names, schemeInput)
		}
	}
	return names
}

func valueInputs(value []piece) (names []string) {
	for _, p := range value {
		switch p.variable {
		case varClientIP:
			names = append(names, clientInput)
		case varPort:
			names = append(names, portInput)
		case varProtocol:
			names = append(names, schemeInput)
		case varURL, varParameter:
			names = append(names, targetInput)
		case varRequestField:
			names = append(names, fieldInput(p.text))
		}
	}
	return names
}

func fieldInput(name string) string {
	if strings.EqualFold(name, "Host") {
		return hostInput
	}
	return strings.ToLower(name)
}
