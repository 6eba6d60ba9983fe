package rules

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"tiercache/tier/header"
)

// HeaderRule is one line of headers.rules.
type HeaderRule struct {
	line          string
	when          condition
	target        Target
	edit          edit
	name          string
	value         []piece
	status        int  // a status, a class from 1 to 5, or 0 for all
	storedOnly    bool // it is for a 2xx or 304 from an entry that all clients share
	needsTTL      bool
	localRedirect bool // a Location that names no host, and must not come to
}

type edit uint8

const (
	set edit = iota
	put
	appendValue
	unset
)

const headerForm = "condition, $REQ|$RES|$ORGREQ[Name: value], set|put|append|unset [, status]"

// ParseHeaderRule reads "condition, $REQ|$RES|$ORGREQ[Name: value], set|put|append|unset [, status or 2xx]".
func ParseHeaderRule(line string) (HeaderRule, error) {
	// The fields are not quoted in these messages, since a value may be the origin's password.
	// They are counted first: with a comma missing, the value is part of the condition.
	if all, err := Fields(line); err == nil && len(all) < 3 {
		return HeaderRule{}, fmt.Errorf("expected %q, got %d fields", headerForm, len(all))
	}
	when, fields, err := parseLine(line, headerForm, 3)
	if err != nil {
		return HeaderRule{}, err
	}
	action, err := keyword(fields[1], "set", "put", "append", "unset")
	if err != nil {
		return HeaderRule{}, errors.New("expected set, put, append or unset as the third field")
	}
	rule := HeaderRule{line: line, when: when, edit: edit(action)}
	if err := rule.parseChange(fields[0]); err != nil {
		return HeaderRule{}, err
	}
	if len(fields) == 3 {
		err = rule.parseStatus(fields[2])
	}
	return rule, err
}

// Target is the message that the rule changes.
func (rule *HeaderRule) Target() Target { return rule.target }

func (rule *HeaderRule) parseChange(field string) error {
	call, argument, ok := cutCall(field)
	target := slices.Index([]string{"REQ", "RES", "ORGREQ"}, call)
	if !ok || target < 0 || field[0] == '!' {
		return errors.New("expected $REQ[...], $RES[...] or $ORGREQ[...] as the second field")
	}
	name, value, _ := strings.Cut(argument, ":")
	name, value = strings.TrimSpace(name), strings.TrimSpace(value)
	rule.target, rule.name, rule.value = Target(target), name, parseTemplate(value, valueVariables)
	rule.needsTTL = slices.Contains(rule.value, piece{variable: varTTLLeft})
	rule.localRedirect = strings.EqualFold(name, "Location") && (strings.HasPrefix(value, "/") && !strings.HasPrefix(value, "//") ||
		len(rule.value) > 0 && rule.value[0].variable == varURL)
	switch {
	case !header.ValidName(name):
		return errors.New("expected a header name, and a colon before its value")
	case isReserved(rule.target, name):
		return fmt.Errorf("$%s rules cannot change %s", call, name)
	case rule.target != ClientResponse && slices.Contains(rule.value, piece{variable: varCacheHit}):
		return errors.New("#CACHEHIT is known only to $RES rules")
	case rule.target != ClientResponse && rule.needsTTL:
		return errors.New("#TTL_LEFT is known only to $RES rules")
	case slices.ContainsFunc(rule.value, piece.isBrokenCopy):
		return errors.New("expected $REQ.Name, $REQ.[A, B], $QUERYSTRING.name or $QUERYSTRING.[a, b]")
	case slices.ContainsFunc(rule.value, piece.copiesExpect):
		return errExpect
	}
	return nil
}

func (p piece) isBrokenCopy() bool { return p.variable == literal && brokenCopy.MatchString(p.text) }

func (p piece) copiesExpect() bool {
	return p.variable == varRequestField && strings.EqualFold(p.text, "Expect")
}

func (rule *HeaderRule) parseStatus(text string) (err error) {
	if rule.target != ClientResponse {
		return errors.New("only $RES rules can depend on a status")
	}
	if strings.EqualFold(text, "stored") {
		rule.storedOnly = true
		return nil
	}
	rule.status, err = parseStatusOrClass(text, 100)
	return err
}

var reserved = [...][]string{
	ClientRequest:  {"Host", "Content-Length", "Expect"},
	ClientResponse: {"Host", "Content-Length", "Content-Range"},
	OriginRequest:  {"Host", "Content-Length", "Expect", "Range", "If-Range"},
}

// isReserved reports whether name frames the message, describes one
// connection, or is one that nodes use between themselves.
func isReserved(t Target, name string) bool {
	field := header.Field{Name: name}
	endToEnd := header.List{field}
	endToEnd.DropHopByHop()
	return len(endToEnd) == 0 || field.HasPrefix("Tiercache-") || slices.ContainsFunc(reserved[t], field.Is)
}
