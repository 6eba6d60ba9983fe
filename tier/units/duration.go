package units

import (
	"fmt"
	"math/big"
	"strconv"
	"strings"
	"time"
)

// Day is the bare unit of the settings that count days.
const Day = 24 * time.Hour

var durationUnits = map[string]time.Duration{
	"y": 365 * Day, "year": 365 * Day, "month": 30 * Day,
	"w": 7 * Day, "week": 7 * Day, "d": Day, "day": Day,
	"h": time.Hour, "hr": time.Hour, "hour": time.Hour,
	"m": time.Minute, "min": time.Minute, "minute": time.Minute,
	"s": time.Second, "sec": time.Second, "second": time.Second,
	"ms": time.Millisecond, "msec": time.Millisecond, "millisecond": time.Millisecond,
	"us": time.Microsecond, "µs": time.Microsecond, "ns": time.Nanosecond,
}

// ParseDuration reads 90s, 1h30m, 1.5h or "2 weeks 4days", in any letter case.
// A number alone counts in bare. Durations are never negative.
func ParseDuration(s string, bare time.Duration) (time.Duration, error) {
	total := new(big.Rat)
	for rest, first := strings.TrimSpace(s), true; first || rest != ""; first = false {
		amount, name, after, ok := cutQuantity(rest)
		unit := durationUnit(name)
		if first && name == "" && after == "" {
			unit = bare
		}
		if !ok || unit == 0 {
			return 0, fmt.Errorf(`expected a duration such as 90, 250ms, 1h30m or "2weeks 4days", got %q`, s)
		}
		total.Add(total, times(amount, int64(unit)))
		rest = after
	}
	nanoseconds, ok := whole(total)
	if !ok || time.Duration(nanoseconds) > longestDuration {
		return 0, fmt.Errorf("expected a duration of at most 100 years, got %q", s)
	}
	return time.Duration(nanoseconds), nil
}

// longestDuration leaves room to add a duration to the present time in nanoseconds.
const longestDuration = 100 * 365 * Day

func durationUnit(name string) time.Duration {
	if unit, ok := durationUnits[name]; ok || len(name) < 3 {
		return unit
	}
	if singular := strings.TrimSuffix(name, "s"); !strings.HasSuffix(singular, "s") {
		return durationUnits[singular]
	}
	return 0
}

// FormatDuration writes d in the shortest usual way, such as 1d12h.
func FormatDuration(d time.Duration) string {
	if d <= 0 {
		return d.String()
	}
	var formatted []byte
	for _, name := range []string{"d", "h", "m", "s", "ms", "us", "ns"} {
		if unit := durationUnits[name]; d >= unit {
			formatted = append(strconv.AppendInt(formatted, int64(d/unit), 10), name...)
			d %= unit
		}
	}
	return string(formatted)
}
