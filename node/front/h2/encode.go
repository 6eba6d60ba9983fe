package h2

import (
	"encoding/binary"
	"net/http"
	"strconv"

	"tiercache/node/front/heads"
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
		name, value, rest := heads.CutLine(lines)
		lines = rest

		start := len(b)
		b = appendString(append(b, 0), name)
		lower := b[len(b)-len(name):]
		for i, c := range lower {
			if 'A' <= c && c <= 'Z' {
				lower[i] = c + 'a' - 'A'
			}
		}
		if heads.DescribesConnection(string(lower)) {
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
