package rules

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"tiercache/tier/units"
)

// Throttle is a vhost's throttle settings. The figures stand in for those that a rule leaves out.
type Throttle struct {
	Rules     []ThrottleRule  `mapstructure:"rules" rules:"throttle"`
	Bandwidth units.Bandwidth `mapstructure:"bandwidth"`      // its unit is that of bare numbers in rules
	Ratio     int             `mapstructure:"ratio" unit:"%"` // percent
	Boost     time.Duration   `mapstructure:"boost"`
}

// DefaultThrottle has no rule, so it slows nothing.
func DefaultThrottle() Throttle {
	return Throttle{Bandwidth: units.Bandwidth{Amount: 1000, Unit: "kbps"}, Ratio: 100, Boost: 5 * time.Second}
}

// ThrottleRule is one line of throttle.rules. Nil figures are inherited.
type ThrottleRule struct {
	when      condition
	exempt    bool
	bandwidth *units.Bandwidth
	ratio     *int
	boost     *time.Duration
}

// ParseThrottleRule reads "condition [, bandwidth [, ratio [, boost]]]" or "condition, no".
func ParseThrottleRule(line string) (ThrottleRule, error) {
	when, fields, err := parseLine(line, "condition, bandwidth, ratio, boost", 3)
	rule := ThrottleRule{when: when, exempt: len(fields) == 1 && strings.EqualFold(fields[0], "no")}
	if err != nil || rule.exempt {
		return rule, err
	}
	var figures [3]string
	copy(figures[:], fields)
	if text := figures[0]; text != "" {
		rule.bandwidth = new(units.Bandwidth)
		if err := rule.bandwidth.UnmarshalText([]byte(text)); err != nil {
			return rule, err
		}
	}
	if text := figures[1]; text != "" {
		ratio, err := strconv.Atoi(strings.TrimSpace(strings.TrimSuffix(text, "%")))
		if err != nil || ratio <= 0 {
			return rule, fmt.Errorf("expected a ratio in percent above zero, got %q", text)
		}
		rule.ratio = &ratio
	}
	if text := figures[2]; text != "" {
		boost, err := units.ParseDuration(text, time.Second)
		if err != nil {
			return rule, err
		}
		rule.boost = &boost
	}
	return rule, nil
}

// Limit gives the rate of the response to r, 0 for none, and how many bytes go at full speed first.
func (t *Throttle) Limit(r *Request) (bytesPerSecond, boostBytes int64) {
	s := subject{Request: r}
	for i := range t.Rules {
		if rule := &t.Rules[i]; rule.when.holds(&s) && (!rule.exempt || rule.when.holdsWarily(&s, false)) {
			return t.limit(rule)
		}
	}
	return 0, 0
}

func (t *Throttle) limit(rule *ThrottleRule) (bytesPerSecond, boostBytes int64) {
	rate := inherit(rule.bandwidth, t.Bandwidth).BytesPerSecond(t.Bandwidth.Unit) * float64(inherit(rule.ratio, t.Ratio)) / 100
	if rule.exempt || rate <= 0 {
		return 0, 0
	}
	const most = 1 << 53 // beyond any link, and exact as a float
	return int64(min(max(rate, 1), most)), int64(min(rate*inherit(rule.boost, t.Boost).Seconds(), most))
}

func inherit[T any](own *T, setting T) T {
	if own != nil {
		return *own
	}
	return setting
}
