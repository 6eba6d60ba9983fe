package heads

import (
	"strings"

	"golang.org/x/net/http/httpguts"

	"tiercache/store/bytesview"
)

// Arena holds a request's strings. When it grows, those in it stay where they are.
type Arena []byte

func (a *Arena) Write(p []byte) (int, error) {
	*a = append(*a, p...)
	return len(p), nil
}

func (a *Arena) Since(start int) string { return bytesview.String((*a)[start:]) }

// WellFormed keeps out what HTTP/1, in which the request goes on, would read as something else.
func WellFormed(name, value string) bool {
	name = strings.TrimPrefix(name, ":")
	for i := range len(name) {
		if c := name[i]; 'A' <= c && c <= 'Z' || !httpguts.IsTokenRune(rune(c)) {
			return false
		}
	}
	return name != "" && httpguts.ValidHeaderFieldValue(value)
}

// TrimSpace is strings.Trim for a field's value, and several times as quick.
func TrimSpace(value string) string {
	for value != "" && (value[0] == ' ' || value[0] == '\t') {
		value = value[1:]
	}
	for value != "" && (value[len(value)-1] == ' ' || value[len(value)-1] == '\t') {
		value = value[:len(value)-1]
	}
	return value
}

// DescribesConnection holds for the fields that HTTP/2 and HTTP/3 forbid (RFC 9113 section 8.2.2).
func DescribesConnection(name string) bool {
	switch name {
	case "connection", "keep-alive", "proxy-connection", "transfer-encoding", "upgrade":
		return true
	}
	return false
}

// CutLine takes the first of some fields that are in HTTP/1's wire form.
func CutLine(lines string) (name, value, rest string) {
	colon, end := strings.IndexByte(lines, ':'), strings.IndexByte(lines, '\n')
	return lines[:colon], TrimSpace(lines[colon+1 : end-1]), lines[end+1:]
}
