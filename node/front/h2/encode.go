package h2

import (
	"encoding/binary"
	"net/http"
	"strconv"
	"strings"
)

// Heads are sent as HPACK literals (RFC 7541 section 6.2.2), without the dynamic table or Huffman's
// code. A head then depends on no other, and is made without the connection's lock.

const (
	emptyTable = 0x20 // sets the dynamic table's size to 0

	statusOK           = 0x88
	statusIndex        = 8
	contentLengthIndex = 28
)

// appendInteger writes n with a prefix of so many bits (RFC 7541 section 5.1), whose other bits are those of first.
func appendInteger(b []byte, first byte, bits int, n uint64) []byte {
	limit := uint64(1)<<bits - 1
	if n < limit {
		return append(b, first|byte(n))
	}
	return binary.AppendUvarint(append(b, first|byte(limit)), n-limit)
}

func appendString(b []byte, s string) []byte {
	return append(appendInteger(b, 0, 7, uint64(len(s))), s...)
}

func appendNumber(b []byte, nameIndex uint64, n int64) []byte {
	b = append(appendInteger(b, 0, 4, nameIndex), 0)
	start := len(b)
	b = strconv.AppendInt(b, n, 10)
	b[start-1] = byte(len(b) - start)
	return b
}

func appendStatus(b []byte, status int) []byte {
	if status == http.StatusOK {
		return append(b, statusOK)
	}
	return appendNumber(b, statusIndex, int64(status))
}

func appendContentLength(b []byte, length int64) []byte {
	return appendNumber(b, contentLengthIndex, length)
}

// appendLines encodes fields that are in HTTP/1's wire form.
func appendLines(b []byte, lines string) []byte {
	for lines != "" {
		colon, end := strings.IndexByte(lines, ':'), strings.IndexByte(lines, '\n')
		name, value := lines[:colon], trimSpace(lines[colon+1:end-1])
		lines = lines[end+1:]

		start := len(b)
		b = appendString(append(b, 0), name)
		lower := b[len(b)-len(name):]
		for i, c := range lower {
			if 'A' <= c && c <= 'Z' {
				lower[i] = c + 'a' - 'A'
			}
		}
		if describesConnection(string(lower)) {
			b = b[:start]
			continue
		}
		if index := staticIndex(string(lower)); index != 0 {
			b = appendInteger(b[:start], 0, 4, index)
		}
		b = appendString(b, value)
	}
	return b
}

// trimSpace is strings.Trim for a field's value, and several times as quick.
func trimSpace(value string) string {
	for value != "" && (value[0] == ' ' || value[0] == '\t') {
		value = value[1:]
	}
	for value != "" && (value[len(value)-1] == ' ' || value[len(value)-1] == '\t') {
		value = value[:len(value)-1]
	}
	return value
}

// describesConnection holds for the fields that HTTP/2 forbids (RFC 9113 section 8.2.2).
func describesConnection(name string) bool {
	switch name {
	case "connection", "keep-alive", "proxy-connection", "transfer-encoding", "upgrade":
		return true
	}
	return false
}

// staticIndex finds the commonest names in the static table (RFC 7541 appendix A), and gives 0 for others.
func staticIndex(name string) uint64 {
	switch name {
	case "accept-ranges":
		return 18
	case "access-control-allow-origin":
		return 20
	case "age":
		return 21
	case "cache-control":
		return 24
	case "content-encoding":
		return 26
	case "content-range":
		return 30
	case "content-type":
		return 31
	case "date":
		return 33
	case "etag":
		return 34
	case "expires":
		return 36
	case "last-modified":
		return 44
	case "server":
		return 54
	case "vary":
		return 59
	case "via":
		return 60
	}
	return 0
}
