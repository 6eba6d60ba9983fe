package rules

import (
	"errors"
	"fmt"
	"math"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"tiercache/tier/text"
)

// Access is a vhost's access settings.
type Access struct {
	Rules        []AccessRule `mapstructure:"rules" rules:"access"`
	Default      Action       `mapstructure:"default"` // Allow or Deny
	DenialStatus int          `mapstructure:"denial_status"`
}

// DefaultAccess allows everything.
func DefaultAccess() Access { return Access{DenialStatus: http.StatusUnauthorized} }

// Action is what becomes of a request.
type Action uint8

// The actions.
const (
	Allow Action = iota
	Deny
	Redirect
)

var actionNames = []string{"allow", "deny", "redirect"}

func (a Action) String() string { return actionNames[a] }

// UnmarshalText reads a default, which is allow or deny.
func (a *Action) UnmarshalText(text []byte) error {
	i, err := keyword(string(text), actionNames[:Redirect]...)
	*a = Action(i)
	return err
}

// Decision is an action with the status and Location to respond with.
type Decision struct {
	Action   Action
	Status   int
	Location string
}

// AccessRule is one line of access.rules.
type AccessRule struct {
	when     condition
	explicit bool // else the opposite of the default
	action   Action
	status   int // 0: denial_status, or 302
	location location
}

// ParseAccessRule reads "condition [, allow | deny [, status] | redirect, location [, status]]".
func ParseAccessRule(line string) (AccessRule, error) {
	when, fields, err := parseLine(line, "", math.MaxInt)
	if err != nil || len(fields) == 0 {
		return AccessRule{when: when}, err
	}
	action, err := keyword(fields[0], actionNames...)
	rule := AccessRule{when: when, explicit: true, action: Action(action)}
	switch rest := fields[1:]; {
	case err != nil:
	case rule.action == Redirect && len(rest) == 0:
		err = errors.New("expected a location after redirect")
	case rule.action == Redirect:
		err = rule.parseRedirect(rest, line)
	case rule.action == Deny && len(rest) == 1:
		rule.status, err = parseStatus(rest[0], http.StatusOK)
	case len(rest) > 0:
		err = fmt.Errorf("expected the line to end before %q", rest[len(rest)-1])
	}
	return rule, err
}

var redirectStatuses = []string{"301", "302", "303", "307", "308"}

func (rule *AccessRule) parseRedirect(fields []string, line string) (err error) {
	if last := len(fields) - 1; last > 0 && slices.Contains(redirectStatuses, fields[last]) {
		rule.status, _ = strconv.Atoi(fields[last])
		fields = fields[:last]
	}
	// A URL may hold commas, but no spaces: "/new, soon" is a field too many.
	location := strings.Join(fields, ",")
	if !strings.Contains(line, location) {
		return fmt.Errorf("expected nothing after the location but one of %s, got %q", strings.Join(redirectStatuses, ", "), fields[1])
	}
	if err := text.CheckURL(escapeSpacesInNames(location)); err != nil {
		return fmt.Errorf("expected one location: %w", err)
	}
	rule.location, err = parseLocation(location)
	return err
}

func (rule *AccessRule) refuses(byDefault Action) bool {
	if rule.explicit {
		return rule.action != Allow
	}
	return byDefault == Allow
}

// Decide applies the first rule that matches. A request is allowed only if it
// would be under every reading that an origin might give its URL and the names of its fields.
func (a *Access) Decide(r *Request) Decision {
	decision := a.decideByURL(r)
	if decision.Action != Allow || len(a.Rules) == 0 {
		return decision
	}
	if respelled, differs := withPlainNames(r); differs {
		return a.decideByURL(respelled)
	}
	return decision
}

func (a *Access) decideByURL(r *Request) Decision {
	s := subject{Request: r}
	decision := a.decide(&s, nil)
	if decision.Action != Allow || !s.urlAsked {
		return decision
	}
	readings, ok := otherReadings(r.Target, r.FoldCase)
	if !ok {
		return a.decision(Deny)
	}
	for _, s.url = range readings {
		decision = a.decide(&s, nil)
		if decision.Action != Allow {
			break
		}
	}
	return decision
}

// decide takes one reading: of d, or of the asked URL if that is nil.
func (a *Access) decide(s *subject, d *Derived) Decision {
	for i := range a.Rules {
		rule := &a.Rules[i]
		switch refuses := rule.refuses(a.Default); {
		case !rule.when.holdsWarily(s, refuses), refuses && d.excuses(rule.when, s.Request):
		case !rule.explicit && a.Default == Allow:
			return a.decision(Deny)
		case rule.action == Redirect:
			return rule.location.redirect(s.Request, rule.status)
		case rule.status != 0:
			return Decision{Action: Deny, Status: rule.status}
		default:
			return a.decision(rule.action)
		}
	}
	if d.excuses(nil, s.Request) {
		return Decision{}
	}
	return a.decision(a.Default)
}

func (a *Access) decision(action Action) Decision {
	if action == Deny {
		return Decision{Action: Deny, Status: a.DenialStatus}
	}
	return Decision{}
}
