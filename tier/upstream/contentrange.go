package upstream

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	"tiercache/tier/header"
)

// ParseContentRange reads "bytes first-last/total". The total is -1 for "*".
// It refuses a range that is reversed or reaches past the total, and "bytes */total".
func ParseContentRange(value string) (first, last, total int64, ok bool) {
	value, isBytes := cutPrefixFold(value, "bytes ")
	span, totalText, _ := strings.Cut(trimSpace(value), "/")
	firstText, lastText, _ := strings.Cut(span, "-")
	first, firstOK := parseCount(firstText)
	last, lastOK := parseCount(lastText)
	total, totalOK := int64(-1), true
	if totalText != "*" {
		total, totalOK = parseCount(totalText)
	}
	if !isBytes || !firstOK || !lastOK || !totalOK || first > last || total >= 0 && last >= total {
		return 0, 0, 0, false
	}
	return first, last, total, true
}

// checkPartial holds a 206 against its request. It returns the size that the
// body must have, or -1 when only the framing tells.
func checkPartial(request, response header.List, length int64) (int64, error) {
	asked := request.Joined("Range")
	if asked == "" {
		return 0, errors.New("a 206 to a request without Range")
	}
	ranges, inBytes := cutPrefixFold(asked, "bytes=")
	value := response.Joined("Content-Range")
	if value == "" {
		if _, multipart := cutPrefixFold(response.Get("Content-Type"), "multipart/byteranges"); multipart {
			return -1, nil
		}
		return 0, errors.New("a 206 without Content-Range")
	}
	if _, claimsBytes := cutPrefixFold(value, "bytes"); !inBytes && !claimsBytes {
		return -1, nil // a unit of the application's own
	}
	first, last, total, ok := ParseContentRange(value)
	switch {
	case !ok:
		return 0, fmt.Errorf("invalid Content-Range %.64q", value)
	case length >= 0 && length != last-first+1:
		return 0, fmt.Errorf("the Content-Range %.64q disagrees with the Content-Length %d", value, length)
	case inBytes && !strings.Contains(ranges, ",") && !matchesRange(ranges, first, last, total):
		return 0, fmt.Errorf("the Content-Range %.64q is not the Range asked for, %.64q", value, asked)
	}
	return last - first + 1, nil
}

// matchesRange reports whether first-last is what the one range asked names, or a start of it (RFC 9110 section 15.3.7).
func matchesRange(asked string, first, last, total int64) bool {
	fromText, toText, _ := strings.Cut(asked, "-")
	fromText, toText = trimSpace(fromText), trimSpace(toText)
	from, fromErr := strconv.ParseUint(fromText, 10, 63)
	to, toErr := strconv.ParseUint(toText, 10, 63)
	if toText == "" || errors.Is(toErr, strconv.ErrRange) {
		to, toErr = math.MaxInt64, nil
	}
	switch {
	case toErr != nil || fromText != "" && fromErr != nil:
		return true // a client's odd spelling must not count against the upstream
	case fromText == "" && total < 0:
		return last-first < int64(to)
	case fromText == "":
		return first == max(0, total-int64(to))
	case to < from:
		return true // likewise
	}
	return first == int64(from) && last <= int64(to)
}

func cutPrefixFold(text, prefix string) (string, bool) {
	if len(text) >= len(prefix) && strings.EqualFold(text[:len(prefix)], prefix) {
		return text[len(prefix):], true
	}
	return text, false
}
