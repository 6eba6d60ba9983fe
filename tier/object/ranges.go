package object

import (
	"math"
	"strconv"
	"strings"

	"tiercache/tier/header"
)

const (
	// MaxRanges is the most ranges that one request is given.
	MaxRanges = 16
	// Endless is the end of a span that runs to wherever the body does.
	Endless = math.MaxInt64 / 2
)

// Span is the bytes from Start up to, not including, End. An End of -1 is unknown.
type Span struct{ Start, End int64 }

// Empty reports whether the span has no bytes.
func (s Span) Empty() bool { return s.Start == s.End }

// Length is -1 when unknown.
func (s Span) Length() int64 {
	if s.End < 0 {
		return -1
	}
	return s.End - s.Start
}

// RangeField is the value of a Range that asks for the span.
func (s Span) RangeField() string {
	field := "bytes=" + strconv.FormatInt(s.Start, 10) + "-"
	if s.End == Endless {
		return field
	}
	return field + strconv.FormatInt(s.End-1, 10)
}

// AppendContentRange appends the line that announces the span.
func (s Span) AppendContentRange(b []byte, size int64) []byte {
	b = strconv.AppendInt(append(b, "Content-Range: bytes "...), s.Start, 10)
	b = strconv.AppendInt(append(b, '-'), s.End-1, 10)
	return append(strconv.AppendInt(append(b, '/'), size, 10), "\r\n"...)
}

// ParseRanges appends to spans what a Range field asks of a body of the given
// size (RFC 9110 section 14.1.2). No spans, and satisfiable, means the whole
// body: the field is absent or invalid, or has too many or overlapping ranges.
func ParseRanges(spans []Span, field string, size int64) (_ []Span, satisfiable bool) {
	unit, list, _ := strings.Cut(field, "=")
	if !strings.EqualFold(unit, "bytes") || size < 0 {
		return nil, true
	}
	asked := 0
	for member := range header.Members(list) {
		s, valid := parseRange(member, size)
		if asked++; !valid || asked > MaxRanges {
			return nil, true
		}
		if s.Start >= s.End {
			continue
		}
		for _, earlier := range spans {
			if s.Start < earlier.End && earlier.Start < s.End {
				return nil, true
			}
		}
		spans = append(spans, s)
	}
	return spans, len(spans) > 0 || asked == 0 || size == 0
}

func parseRange(text string, size int64) (Span, bool) {
	from, to, found := strings.Cut(text, "-")
	first, hasFirst := parseOffset(from)
	last, hasLast := parseOffset(to)
	switch {
	case from == "":
		return Span{max(size-last, 0), size}, hasLast
	case to == "":
		return Span{first, size}, found && hasFirst
	}
	return Span{first, min(last+1, size)}, hasFirst && hasLast && first <= last
}

// parseOffset reads digits, saturating where they would overflow.
func parseOffset(text string) (int64, bool) {
	var n int64
	for i := range len(text) {
		if text[i] < '0' || text[i] > '9' {
			return 0, false
		}
		if n >= Endless/10 {
			n = Endless
		} else {
			n = n*10 + int64(text[i]-'0')
		}
	}
	return n, text != ""
}

// Ascending reports whether spans can be read from a body in one pass.
func Ascending(spans []Span) bool {
	for i := 1; i < len(spans); i++ {
		if spans[i].Start < spans[i-1].End {
			return false
		}
	}
	return true
}
