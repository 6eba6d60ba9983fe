package rules

import "slices"

// RequestEdit is a field that a rule writes on a request's way to the origin.
type RequestEdit struct {
	Name        string
	Copies      []string // the request fields that its value is made from
	Constant    string   // its value, if that has no variable
	FromURL     bool     // its value is made from the URL as it came, of which the key may have less
	Conditional bool     // requests for one URL may differ in whether they get it
	ByQuery     bool     // its condition reads the query, of which the key may have less
	ForOrigin   bool     // the node that asks the origin writes it
}

// RequestEdits lists what the $REQ and $ORGREQ rules write.
func (h *Headers) RequestEdits() []RequestEdit {
	var edits []RequestEdit
	var shadowed [OriginRequest + 1]bool // under first_only, by an earlier conditional rule
	for i := range h.Rules {
		rule := &h.Rules[i]
		conditional := shadowed[rule.target] || slices.ContainsFunc(rule.when, func(t term) bool { return t.kind != anyRequest && t.kind != byURL })
		shadowed[rule.target] = h.FirstOnly && conditional
		if rule.target == ClientResponse || rule.edit == unset {
			continue
		}
		edit := RequestEdit{Name: rule.name, Conditional: conditional, ByQuery: rule.when.queryPatterns() != 0, ForOrigin: rule.target == OriginRequest}
		for _, p := range rule.value {
			switch p.variable {
			case varRequestField:
				edit.Copies = append(edit.Copies, p.text)
			case varRequestID:
				edit.Copies = append(edit.Copies, "X-Request-Id")
			case varURL, varParameter:
				edit.Copies, edit.FromURL = append(edit.Copies, targetInput), true
			}
		}
		if len(rule.value) == 1 && rule.value[0].variable == literal {
			edit.Constant = rule.value[0].text
		}
		edits = append(edits, edit)
	}
	return edits
}

// queryPatterns sums up the condition's patterns that have a query.
func (c condition) queryPatterns() (sum Patterns) {
	for i := range c {
		if t := &c[i]; t.kind == byURL && t.url.hasQuery {
			sum += t.url.digest
		}
	}
	return sum
}

// Beside sums up the $REQ and $ORGREQ rules that would decide otherwise if the request had the URL of its key. It is 0 if none would.
func (h *Headers) Beside(r *Request, keyURL string) (sum Patterns) {
	for i := range h.Rules {
		rule := &h.Rules[i]
		patterns := rule.when.queryPatterns()
		if patterns == 0 || rule.target == ClientResponse {
			continue
		}
		keyed := *r
		keyed.Target = keyURL
		if rule.when.holds(&subject{Request: r}) != rule.when.holds(&subject{Request: &keyed}) {
			sum += patterns
		}
	}
	return sum
}
