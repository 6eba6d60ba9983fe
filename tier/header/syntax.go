package header

import (
	"iter"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"
)

// Members walks a comma-separated value. Commas inside quotes do not split,
// and empty members are skipped (RFC 9110 section 5.6.1).
func Members(value string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for quotes := true; value != ""; {
			end, closed := memberEnd(value, quotes)
			if !closed {
				quotes = false // a stray quote must not hide the members after it
				continue
			}
			if member := strings.Trim(value[:end], " \t"); member != "" && !yield(member) {
				return
			}
			value = value[min(end+1, len(value)):]
		}
	}
}

func memberEnd(value string, quotes bool) (end int, closed bool) {
	quoted := false
	for i := 0; i < len(value); i++ {
		switch c := value[i]; {
		case c == '"' && quotes:
			quoted = !quoted
		case c == '\\' && quoted:
			i++
		case c == ',' && !quoted:
			return i, true
		}
	}
	return len(value), !quoted
}

// ValidName reports whether name is a token.
func ValidName(name string) bool { return httpguts.ValidHeaderFieldName(name) }

// ValidValue reports whether value can stand on one header line.
func ValidValue(value string) bool { return httpguts.ValidHeaderFieldValue(value) }

const dateLayout = "Mon, 02 Jan 2006 15:04:05 GMT"

// FormatDate gives the HTTP-date of t.
func FormatDate(t time.Time) string { return t.UTC().Format(dateLayout) }

// ParseDate reads the three date forms of RFC 9110 section 5.6.7.
func ParseDate(value string) (time.Time, bool) {
	if value == "" {
		return time.Time{}, false
	}
	// RFC 9111 section 4.2 asks caches to ignore case; time.Parse does, but for the zone.
	if n := len(value) - 3; n > 0 && value[n:] != "GMT" && strings.EqualFold(value[n:], "GMT") {
		value = value[:n] + "GMT"
	}
	// time.Parse forgives doubled spaces and one-digit hours, which the length rules out.
	if t, err := time.Parse(dateLayout, value); err == nil {
		return t, len(value) == len(dateLayout)
	}
	if t, err := time.Parse("Monday, 02-Jan-06 15:04:05 GMT", value); err == nil {
		if t.Year() < 1977 {
			t = t.AddDate(100, 0, 0) // a two-digit year is past only when over 50 years ahead
		}
		return t, true
	}
	t, err := time.Parse(time.ANSIC, value)
	return t, err == nil
}
