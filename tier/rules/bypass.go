package rules

import (
	"net/http"
	"slices"
	"strings"
	"time"
)

// Bypass is a vhost's bypass settings.
type Bypass struct {
	Rules          []BypassRule  `mapstructure:"rules" rules:"bypass"`
	Get            bool          `mapstructure:"get"` // also HEAD
	Post           bool          `mapstructure:"post"`
	ConnectTimeout time.Duration `mapstructure:"connect_timeout"`
	ReceiveTimeout time.Duration `mapstructure:"receive_timeout"`
}

// DefaultBypass caches GET and passes POST by.
func DefaultBypass() Bypass {
	return Bypass{Post: true, ConnectTimeout: 5 * time.Second, ReceiveTimeout: 300 * time.Second}
}

// BypassRule is one line of bypass.rules.
type BypassRule struct {
	line     string
	when     condition
	explicit bool // else the opposite of the method's default
	bypass   bool
}

// ParseBypassRule reads "condition [, cache | bypass]".
func ParseBypassRule(line string) (BypassRule, error) {
	when, fields, err := parseLine(line, "condition, cache or bypass", 1)
	if err != nil || len(fields) == 0 {
		return BypassRule{line: line, when: when}, err
	}
	action, err := keyword(fields[0], "cache", "bypass")
	return BypassRule{line: line, when: when, explicit: true, bypass: action == 1}, err
}

func (rule *BypassRule) bypasses(byDefault bool) bool {
	if rule.explicit {
		return rule.bypass
	}
	return !byDefault
}

// Applies reports whether r bypasses the cache, as every method but GET, HEAD
// and POST does. So does a request that an origin might read as one to bypass,
// lest an odd spelling put a personal response in the store.
func (b *Bypass) Applies(r *Request) bool {
	if r.Method != http.MethodGet && r.Method != http.MethodHead && r.Method != http.MethodPost {
		return true
	}
	byDefault := b.byDefault(r.Method)
	if b.appliesTo(r, byDefault) {
		return true
	}
	if len(b.Rules) == 0 {
		return false
	}
	respelled, differs := withPlainNames(r)
	return differs && b.appliesTo(respelled, byDefault)
}

// NamesMethod reports whether some rule asks for a method by name.
func (b *Bypass) NamesMethod(method string) bool {
	return slices.ContainsFunc(b.Rules, func(rule BypassRule) bool {
		return slices.ContainsFunc(rule.when, func(t term) bool { return t.kind == byMethod && !t.negated && strings.EqualFold(t.name, method) })
	})
}

func (b *Bypass) byDefault(method string) bool {
	if method == http.MethodPost {
		return b.Post
	}
	return b.Get
}

func (b *Bypass) appliesTo(r *Request, byDefault bool) bool {
	s := subject{Request: r}
	if bypass := b.decide(&s, byDefault, nil); bypass || !s.urlAsked {
		return bypass
	}
	readings, ok := otherReadings(r.Target, r.FoldCase)
	for _, s.url = range readings {
		if b.decide(&s, byDefault, nil) {
			return true
		}
	}
	return !ok
}

// decide takes one reading: of d, or of the asked URL if that is nil.
func (b *Bypass) decide(s *subject, byDefault bool, d *Derived) bool {
	for i := range b.Rules {
		rule := &b.Rules[i]
		bypass := rule.bypasses(byDefault)
		if rule.when.holdsWarily(s, bypass) && (!bypass || !d.excuses(rule.when, s.Request)) {
			return bypass
		}
	}
	return byDefault && !d.excuses(nil, s.Request)
}
