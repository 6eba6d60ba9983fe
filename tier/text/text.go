// Package text turns the files that people write, in whatever encoding their
// editor chose, into UTF-8, and is the one reader of the lines that they type there.
package text

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"iter"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/korean"
)

// Error says where and why data is not text.
type Error struct {
	Line  int
	Cause string
}

func (e *Error) Error() string { return fmt.Sprintf("line %d: %s", e.Line, e.Cause) }

// errorAfter reports trouble that follows the readable text good.
func errorAfter(good, cause string) *Error {
	return &Error{Line: len(Lines(good)), Cause: cause}
}

const byteOrderMark = "\ufeff"

// Decode gives data as UTF-8 without a byte-order mark. It follows, in this
// order: a byte-order mark, the zero bytes of UTF-16, the declared charset
// (which may be empty), UTF-8, EUC-KR. Its error is an *Error.
func Decode(data []byte, declared string) (string, error) {
	decoded, err := decode(data, strings.ToLower(strings.TrimSpace(declared)))
	if err != nil {
		return "", err
	}
	if before, _, found := strings.Cut(decoded, "\x00"); found {
		return "", errorAfter(before, "found a zero byte; save the file as UTF-8 text")
	}
	// Files that were joined carry a mark at each seam; DOS tools end a file with Ctrl-Z.
	decoded = strings.ReplaceAll(strings.TrimLeft(decoded, byteOrderMark), "\n"+byteOrderMark, "\n")
	return strings.TrimSuffix(decoded, "\x1a"), nil
}

func decode(data []byte, declared string) (string, *Error) {
	if order := utf16Order(data); order != nil {
		return decodeUTF16(data, order)
	}
	valid := validUTF8(data)
	if bytes.HasPrefix(data, []byte(byteOrderMark)) {
		if len(valid) < len(data) {
			return "", errorAfter(valid, "the file is marked as UTF-8 but this line is not; save it again as UTF-8")
		}
		return valid, nil
	}
	// Editors change a file's encoding and leave its declaration. Text in a
	// legacy charset does not form three-byte UTF-8 sequences throughout by chance.
	isUTF8 := len(valid) == len(data)
	if isUTF8 && (declared == "" || isASCII(valid) || hasWideRune(valid)) {
		return valid, nil
	}
	if declared != "" && !strings.HasPrefix(declared, "utf") {
		return decodeDeclared(data, declared)
	}
	if isUTF8 {
		return valid, nil
	}
	decoded, ok := decodeWith(korean.EUCKR, data)
	if ok {
		return decoded, nil
	}
	// The encoding that reads further is the likelier one, so its stop is the damage.
	if len(Lines(valid)) > len(Lines(decoded)) {
		decoded = valid
	}
	return "", errorAfter(decoded, "the text is not UTF-8, UTF-16 or EUC-KR; save the file as UTF-8")
}

func decodeDeclared(data []byte, declared string) (string, *Error) {
	if declared == "cp949" || declared == "ms949" || declared == "euckr" {
		declared = "euc-kr"
	}
	charset, err := htmlindex.Get(declared)
	if err != nil {
		return "", errorAfter("", fmt.Sprintf("unknown charset %q; save the file as UTF-8", declared))
	}
	decoded, ok := decodeWith(charset, data)
	switch {
	case ok:
		return decoded, nil
	case utf8.Valid(data):
		return string(data), nil
	}
	return "", errorAfter(decoded, fmt.Sprintf("the text is not in the declared charset %s", declared))
}

// decodeWith returns the text up to the first bytes that charset lacks.
func decodeWith(charset encoding.Encoding, data []byte) (string, bool) {
	decoded, err := charset.NewDecoder().Bytes(data)
	good, _, damaged := strings.Cut(string(decoded), string(utf8.RuneError))
	return good, err == nil && !damaged
}

// utf16Order is nil unless data is UTF-16. Without a mark, the ASCII
// characters that every such file has show the order by their zero halves.
func utf16Order(data []byte) binary.ByteOrder {
	switch {
	case bytes.HasPrefix(data, []byte{0xff, 0xfe}):
		return binary.LittleEndian
	case bytes.HasPrefix(data, []byte{0xfe, 0xff}):
		return binary.BigEndian
	}
	var zeros [2]int
	for i, c := range data {
		if c == 0 {
			zeros[i%2]++
		}
	}
	switch enough := len(data) / 16; {
	case zeros[1] > max(enough, zeros[0]):
		return binary.LittleEndian
	case zeros[0] > max(enough, zeros[1]):
		return binary.BigEndian
	}
	return nil
}

func decodeUTF16(data []byte, order binary.ByteOrder) (string, *Error) {
	units := make([]uint16, len(data)/2)
	for i := range units {
		units[i] = order.Uint16(data[2*i:])
	}
	good, _, damaged := strings.Cut(string(utf16.Decode(units)), string(utf8.RuneError))
	if damaged || len(data)%2 != 0 {
		return "", errorAfter(good, "the UTF-16 text is damaged or cut short; save the file as UTF-8")
	}
	return good, nil
}

// validUTF8 returns the longest start of data that is UTF-8.
func validUTF8(data []byte) string {
	end := 0
	for end < len(data) {
		c, size := utf8.DecodeRune(data[end:])
		if c == utf8.RuneError && size == 1 {
			break
		}
		end += size
	}
	return string(data[:end])
}

func isASCII(s string) bool { return utf8.RuneCountInString(s) == len(s) }

func hasWideRune(s string) bool {
	return strings.ContainsFunc(s, func(c rune) bool { return utf8.RuneLen(c) >= 3 })
}

var lineEnds = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n")

// Lines splits s at LF, CRLF or CR. Line n of a file is element n-1.
func Lines(s string) []string { return strings.Split(lineEnds.Replace(s), "\n") }

// Numbered is Lines for a long list, which it does not hold a second time. Numbers begin at 1.
func Numbered(s string) iter.Seq2[int, string] {
	return func(yield func(int, string) bool) {
		number := 0
		for line := range strings.SplitSeq(lineEnds.Replace(s), "\n") {
			number++
			if !yield(number, line) {
				return
			}
		}
	}
}
