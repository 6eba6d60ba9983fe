package rules

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/zeebo/xxh3"
)

// RateLimits are a vhost's rate_limit settings.
type RateLimits struct {
	Rules []RateRule `mapstructure:"rules" rules:"rate"`
}

// RateRule is one line of rate_limit.rules.
type RateRule struct {
	when condition

	ID       uint64        // of the line's text, so that its counts outlive a reload
	Interval time.Duration // between requests; 0 exempts them
	Burst    int           // requests at once
	Misses   bool          // only those that go upstream count
}

const mostRequests = 1_000_000

// ParseRateRule reads "condition, N/s | N/m [, burst] [, misses]" or "condition, no".
func ParseRateRule(line string) (RateRule, error) {
	const form = "condition, N/s or N/m, burst, misses"
	when, fields, err := parseLine(line, form, 3)
	rule := RateRule{when: when, ID: xxh3.HashString(line)}
	switch {
	case err != nil:
		return rule, err
	case len(fields) == 0:
		return rule, errors.New("expected a rate such as 10/s or 100/m, or no, after the condition")
	case len(fields) == 1 && strings.EqualFold(fields[0], "no"):
		return rule, nil
	}
	rule.Burst, rule.Interval, err = parseRate(fields[0])
	if last := len(fields) - 1; strings.EqualFold(fields[last], "misses") && last > 0 {
		rule.Misses, fields = true, fields[:last]
	}
	switch {
	case err != nil || len(fields) == 1 || len(fields) == 2 && fields[1] == "":
	case len(fields) == 2:
		rule.Burst, err = parseRequests(fields[1], "a burst")
	default:
		err = fmt.Errorf("expected misses as the last field, got %q", fields[2])
	}
	return rule, err
}

func parseRate(text string) (requests int, interval time.Duration, err error) {
	count, unit, _ := strings.Cut(text, "/")
	period := time.Second
	switch strings.ToLower(strings.TrimSpace(unit)) {
	case "s":
	case "m":
		period = time.Minute
	default:
		return 0, 0, fmt.Errorf("expected a rate such as 10/s or 100/m, or no, got %q", text)
	}
	requests, err = parseRequests(strings.TrimSpace(count), "a rate")
	return requests, period / time.Duration(max(requests, 1)), err
}

func parseRequests(text, what string) (int, error) {
	n, err := strconv.Atoi(text)
	if err != nil || n < 1 || n > mostRequests {
		return 0, fmt.Errorf("expected %s of 1 to %d requests, got %q", what, mostRequests, text)
	}
	return n, nil
}

// For gives the limit on a request, or nil. It is the slowest that any origin's reading of the URL has.
func (l *RateLimits) For(r *Request) *RateRule {
	if len(l.Rules) == 0 {
		return nil
	}
	s := subject{Request: r}
	rule := l.first(&s)
	if !s.urlAsked {
		return rule
	}
	readings, finite := otherReadings(r.Target, r.FoldCase)
	for _, s.url = range readings {
		rule = slower(rule, l.first(&s))
	}
	for i := 0; !finite && i < len(l.Rules); i++ {
		rule = slower(rule, &l.Rules[i])
	}
	return rule
}

// slower takes nil, like a line that says no, for no limit.
func slower(a, b *RateRule) *RateRule {
	if b != nil && b.Interval > 0 && (a == nil || b.Interval > a.Interval) {
		return b
	}
	return a
}

func (l *RateLimits) first(s *subject) *RateRule {
	for i := range l.Rules {
		switch rule := &l.Rules[i]; {
		case !rule.when.holdsWarily(s, rule.Interval > 0):
		case rule.Interval == 0:
			return nil
		default:
			return rule
		}
	}
	return nil
}
