package peerproto

import (
	"strconv"
	"strings"
	"time"

	"tiercache/tier/header"
)

const healthField = "Tiercache-Health"

// Trouble is what keeps a parent from fetching.
type Trouble string

// The troubles.
const (
	OriginUnreachable Trouble = "origin-unreachable" // that of the request's vhost
	Emergency         Trouble = "emergency"
)

// Health is what a parent says of itself with each response.
type Health struct {
	// Waited is the part of the response's time that may have been spent waiting for others.
	Waited  time.Duration
	Trouble Trouble
	// Makeshift says that the response is an error or a stale entry because of Trouble.
	Makeshift bool
}

// Append writes the field.
func (h Health) Append(b []byte) []byte {
	b = strconv.AppendInt(append(b, healthField+": waited="...), h.Waited.Microseconds(), 10)
	if h.Trouble != "" {
		b = append(append(b, " trouble="...), h.Trouble...)
	}
	if h.Makeshift {
		b = append(b, " makeshift=1"...)
	}
	return append(b, "\r\n"...)
}

// ReadHealth is the inverse of Append. The first release does not send the field.
func ReadHealth(fields header.List) (h Health, sent bool) {
	text, sent := fields.Lookup(healthField)
	for pair := range strings.SplitSeq(text, " ") {
		switch name, value, _ := strings.Cut(pair, "="); name {
		case "waited":
			microseconds, _ := strconv.ParseInt(value, 10, 64)
			h.Waited = time.Duration(microseconds) * time.Microsecond
		case "trouble":
			h.Trouble = Trouble(value)
		case "makeshift":
			h.Makeshift = true
		}
	}
	return h, sent
}

// Fetched reports whether a parent of any release had its own upstream's response to a request.
func Fetched(fields header.List) bool {
	members := fields.Joined("Cache-Status")
	return strings.Contains(members[strings.LastIndexByte(members, ',')+1:], "; fwd-status=")
}
