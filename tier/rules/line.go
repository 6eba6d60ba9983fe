// Package rules reads rule lines and applies them to requests: access, bypass,
// header changes and throttling, over one grammar of conditions. It does no I/O.
package rules

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"tiercache/tier/key"
	"tiercache/tier/text"
)

// IsRule reports whether line holds a rule, and is neither blank nor a comment.
func IsRule(line string) bool {
	content, _ := text.CutComment(line)
	return content != ""
}

// Fields splits a line, less its comment, at the commas outside brackets and trims the fields.
// Empty fields at the end are dropped, but there is always a first.
func Fields(line string) ([]string, error) {
	if strings.ContainsFunc(strings.TrimSpace(line), func(c rune) bool { return unicode.IsControl(c) && c != '\t' }) {
		return nil, errors.New("expected one line without control characters")
	}
	line, _ = text.CutComment(line)
	var fields []string
	depth, start := 0, 0
	for i, c := range line {
		switch {
		case c == '[':
			depth++
		case c == ']' && depth > 0:
			depth--
		case c == ',' && depth == 0:
			fields = append(fields, text.Trim(line[start:i]))
			start = i + 1
		}
	}
	if depth > 0 {
		return nil, errors.New("expected a ] for each [")
	}
	fields = append(fields, text.Trim(line[start:]))
	for len(fields) > 1 && fields[len(fields)-1] == "" {
		fields = fields[:len(fields)-1]
	}
	return fields, nil
}

// ParsePattern reads a line of key.query_string_exceptions. The pattern comes normalized as keys are.
func ParsePattern(line string) (string, error) {
	fields, err := Fields(line)
	if err != nil {
		return "", err
	}
	if len(fields) > 1 {
		return "", fmt.Errorf("expected one URL pattern (write $URL[...] around one that has a comma), got %q", line)
	}
	return keyPattern(fields[0])
}

// keyPattern reads a field that may hold a URL pattern and no other condition:
// what is decided for a key must be the same for every client.
func keyPattern(field string) (string, error) {
	if name, argument, ok := cutCall(field); ok && name == "URL" && field[0] != '!' {
		field = argument
	}
	if len(splitTerms(field)) > 1 {
		return "", fmt.Errorf("expected a URL pattern alone, got %q", field)
	}
	return key.Normalize(field), checkPattern(field)
}

// cutCall takes $NAME[argument] apart. The sign may be ! or missing.
func cutCall(field string) (name, argument string, ok bool) {
	name, argument, _ = strings.Cut(field, "[")
	name = strings.TrimSpace(strings.TrimPrefix(strings.TrimPrefix(name, "!"), "$"))
	argument, closed := strings.CutSuffix(argument, "]")
	ok = closed && name != "" && strings.TrimFunc(name, unicode.IsLetter) == ""
	return strings.ToUpper(name), text.Trim(argument), ok
}

// keyword gives the place of text among names.
func keyword(text string, names ...string) (int, error) {
	i := slices.Index(names, strings.ToLower(strings.TrimSpace(text)))
	if i < 0 {
		return 0, fmt.Errorf("expected one of %s, got %q", strings.Join(names, ", "), text)
	}
	return i, nil
}

func parseStatus(text string, lowest int) (int, error) {
	status, err := strconv.Atoi(text)
	if err != nil || status < lowest || status > 599 {
		return 0, fmt.Errorf("expected a status from %d to 599, got %q", lowest, text)
	}
	return status, nil
}

// parseLine reads a rule's condition and returns the fields after it, of which form allows most.
func parseLine(line, form string, most int) (condition, []string, error) {
	fields, err := Fields(line)
	if err != nil {
		return nil, nil, err
	}
	when, err := parseCondition(fields[0])
	if err == nil && len(fields)-1 > most {
		err = fmt.Errorf("expected %q, got %d fields", form, len(fields))
	}
	return when, fields[1:], err
}
