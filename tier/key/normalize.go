package key

import "strings"

// Normalize gives the one spelling of all that RFC 3986 calls equivalent:
// escapes in upper case, unreserved characters unescaped, and spaces and raw
// UTF-8 escaped. Reserved characters, // and .. stay as they came.
func Normalize(target string) string { return string(appendNormalized(nil, target, false)) }

const upperHex = "0123456789ABCDEF"

func appendNormalized(dst []byte, target string, lower bool) []byte {
	if !lower && isPlain(target) {
		return append(dst, target...)
	}
	// Beside a stray %, unescaping could make a new escape: %%341 would become %41.
	unescape := !hasStrayPercent(target)
	for i := 0; i < len(target); i++ {
		c := target[i]
		escape := c <= ' ' || c >= 0x7f
		if value, ok := escapeAt(target, i); ok {
			c, escape = value, !unescape || !isUnreserved(value)
			i += 2
		}
		if lower && 'A' <= c && c <= 'Z' {
			c += 'a' - 'A'
		}
		if escape {
			dst = append(dst, '%', upperHex[c>>4], upperHex[c&15])
		} else {
			dst = append(dst, c)
		}
	}
	return dst
}

func isPlain(target string) bool {
	for i := range len(target) {
		if c := target[i]; c <= ' ' || c >= 0x7f || c == '%' {
			return false
		}
	}
	return true
}

func hasStrayPercent(target string) bool {
	for i := range len(target) {
		if _, ok := escapeAt(target, i); target[i] == '%' && !ok {
			return true
		}
	}
	return false
}

func escapeAt(target string, i int) (byte, bool) {
	if target[i] != '%' || i+2 >= len(target) {
		return 0, false
	}
	high, low := hexValue(target[i+1]), hexValue(target[i+2])
	return byte(high<<4 | low), high >= 0 && low >= 0
}

func hexValue(c byte) int {
	if 'a' <= c && c <= 'f' {
		c -= 'a' - 'A'
	}
	return strings.IndexByte(upperHex, c)
}

func isUnreserved(c byte) bool {
	return 'a' <= c|0x20 && c|0x20 <= 'z' || '0' <= c && c <= '9' || c == '-' || c == '.' || c == '_' || c == '~'
}
