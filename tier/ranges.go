package tier

import (
	"math"
	"strconv"
	"strings"

	"tiercache/tier/header"
)

const (
	maxRanges = 16
	// endless is the end of a span that runs to wherever the body does.
	endless = math.MaxInt64 / 2
)

// span is the bytes from start up to, not including, end. An end of -1 is unknown.
type span struct{ start, end int64 }

func (s span) empty() bool { return s.start == s.end }

func (s span) length() int64 {
	if s.end < 0 {
		return -1
	}
	return s.end - s.start
}

func (s span) rangeField() string {
	field := "bytes=" + strconv.FormatInt(s.start, 10) + "-"
	if s.end == endless {
		return field
	}
	return field + strconv.FormatInt(s.end-1, 10)
}

func (s span) appendContentRange(b []byte, size int64) []byte {
	b = strconv.AppendInt(append(b, "Content-Range: bytes "...), s.start, 10)
	b = strconv.AppendInt(append(b, '-'), s.end-1, 10)
	return append(strconv.AppendInt(append(b, '/'), size, 10), "\r\n"...)
}

// parseRanges appends to spans what a Range field asks of a body of the given
// size (RFC 9110 section 14.1.2). No spans, and satisfiable, means the whole
// body: the field is absent or invalid, or has too many or overlapping ranges.
func parseRanges(spans []span, field string, size int64) (_ []span, satisfiable bool) {
	unit, list, _ := strings.Cut(field, "=")
	if !strings.EqualFold(unit, "bytes") || size < 0 {
		return nil, true
	}
	asked := 0
	for member := range header.Members(list) {
		s, valid := parseRange(member, size)
		if asked++; !valid || asked > maxRanges {
			return nil, true
		}
		if s.start >= s.end {
			continue
		}
		for _, earlier := range spans {
			if s.start < earlier.end && earlier.start < s.end {
				return nil, true
			}
		}
		spans = append(spans, s)
	}
	return spans, len(spans) > 0 || asked == 0 || size == 0
}

func parseRange(text string, size int64) (span, bool) {
	from, to, found := strings.Cut(text, "-")
	first, hasFirst := parseOffset(from)
	last, hasLast := parseOffset(to)
	switch {
	case from == "":
		return span{max(size-last, 0), size}, hasLast
	case to == "":
		return span{first, size}, found && hasFirst
	}
	return span{first, min(last+1, size)}, hasFirst && hasLast && first <= last
}

// parseOffset reads digits, saturating where they would overflow.
func parseOffset(text string) (int64, bool) {
	var n int64
	for i := range len(text) {
		if text[i] < '0' || text[i] > '9' {
			return 0, false
		}
		if n >= endless/10 {
			n = endless
		} else {
			n = n*10 + int64(text[i]-'0')
		}
	}
	return n, text != ""
}

func ascending(spans []span) bool {
	for i := 1; i < len(spans); i++ {
		if spans[i].start < spans[i-1].end {
			return false
		}
	}
	return true
}
