package rules

import (
	"fmt"
	"strings"
	"time"

	"tiercache/tier/units"
)

// TTLRule is one line of ttl.custom.
type TTLRule struct {
	Pattern  string // normalized as keys are
	Statuses []int  // of $ORGSTATUS: each a status, or a class from 2 to 5
	TTL      time.Duration
}

// ParseTTL reads "pattern [& $ORGSTATUS[404|5xx]], duration".
func ParseTTL(line string) (rule TTLRule, err error) {
	fields, err := Fields(line)
	if err != nil {
		return rule, err
	}
	if len(fields) != 2 {
		return rule, fmt.Errorf(`expected "pattern, duration", got %q`, line)
	}
	var others []string
	for _, term := range splitTerms(fields[0]) {
		switch name, argument, isCall := cutCall(term); {
		case !isCall || name != "ORGSTATUS":
			others = append(others, term)
		case term[0] == '!' || rule.Statuses != nil:
			return rule, fmt.Errorf("expected one $ORGSTATUS, without a !, got %q", fields[0])
		default:
			rule.Statuses, err = parseStatuses(argument)
			if err != nil {
				return rule, err
			}
		}
	}
	if others == nil {
		others = []string{"*"}
	}
	rule.Pattern, err = keyPattern(strings.Join(others, " & "))
	if err != nil {
		return rule, err
	}
	rule.TTL, err = units.ParseDuration(fields[1], time.Second)
	return rule, err
}

func parseStatuses(list string) ([]int, error) {
	var statuses []int
	for text := range strings.SplitSeq(strings.ReplaceAll(list, ",", "|"), "|") {
		status, err := parseStatusOrClass(strings.TrimSpace(text), 200)
		if err != nil {
			return nil, err
		}
		statuses = append(statuses, status)
	}
	return statuses, nil
}

// parseStatusOrClass gives 4 for 4xx.
func parseStatusOrClass(text string, lowest int) (int, error) {
	digits, isClass := strings.CutSuffix(strings.ToLower(text), "xx")
	if isClass {
		digits += "00"
	}
	status, err := parseStatus(digits, lowest)
	switch {
	case err != nil:
		return 0, fmt.Errorf("expected a status such as 200 or 2xx, got %q", text)
	case isClass:
		return status / 100, nil
	}
	return status, nil
}
