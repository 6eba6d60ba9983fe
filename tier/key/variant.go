package key

import (
	"crypto/sha256"
	"iter"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"tiercache/tier/header"
)

// AcceptEncoding is the Vary of a response that differs by content coding alone.
const AcceptEncoding = "accept-encoding"

// Vary lists the request fields that select a response: lower case, sorted,
// joined by commas. An encoded response varies by Accept-Encoding whether or not
// it says so, since it is no use to a client that cannot decode it.
func Vary(response header.List) string {
	var names []string
	for name := range header.Members(response.Joined("Vary")) {
		names = append(names, strings.ToLower(name))
	}
	if coding := response.Get("Content-Encoding"); coding != "" && !strings.EqualFold(coding, "identity") {
		names = append(names, AcceptEncoding)
	}
	slices.Sort(names)
	return strings.Join(slices.Compact(names), ",")
}

// InputsMark, in a list that Vary gave, says that a parent has named what its header rules read in place of what they write.
const InputsMark = ":inputs"

// ByInputs reports whether a list has that mark.
func ByInputs(vary string) bool { return strings.Contains(vary, InputsMark) }

// VaryNames walks a list that Vary gave.
func VaryNames(vary string) iter.Seq[string] {
	return strings.FieldsFuncSeq(vary, func(r rune) bool { return r == ',' })
}

// WidenVary adds names to a list that Vary gave.
func WidenVary(vary string, names []string) string {
	if len(names) == 0 {
		return vary
	}
	all := slices.AppendSeq(slices.Clone(names), VaryNames(vary))
	slices.Sort(all)
	return strings.Join(slices.Compact(all), ",")
}

// MissingFromVary lists the names of known that vary lacks.
func MissingFromVary(vary, known string) []string {
	if known == vary {
		return nil
	}
	var missing []string
	for name := range VaryNames(known) {
		if !strings.Contains(","+vary+",", ","+name+",") {
			missing = append(missing, name)
		}
	}
	return missing
}

// AppendVariant appends what identifies the variant that request selects.
// Other fields than Accept-Encoding are hashed: they may be long, or secret.
func AppendVariant(dst []byte, vary string, request header.List) []byte {
	if vary == AcceptEncoding {
		return append(dst, EncodingClass(request)...)
	}
	start := len(dst)
	for name := range strings.SplitSeq(vary, ",") {
		dst = append(appendSelecting(append(dst, name...), name, request), '\n')
	}
	sum := sha256.Sum256(dst[start:])
	return append(dst[:start], sum[:]...)
}

func appendSelecting(dst []byte, name string, request header.List) []byte {
	for _, f := range request {
		if f.ReadsAs(name) && !f.Is(name) {
			dst = append(append(append(append(append(dst, '\r'), f.Name...), ':'), f.Value...), '\r')
		}
	}
	if name == AcceptEncoding {
		return append(append(dst, ':'), EncodingClass(request)...)
	}
	if !request.Has(name) {
		return dst
	}
	value := request.Joined(name)
	dst = append(dst, ':')
	if name == "cookie" || name == "authorization" { // not lists: every byte counts
		return append(dst, value...)
	}
	start := len(dst)
	for member := range header.Members(value) {
		dst = append(append(dst, member...), ',')
	}
	if name == "accept-language" {
		return lowerFrom(dst, start)
	}
	return dst
}

// lowerFrom is strings.ToLower for the end of b, in place while that is ASCII.
func lowerFrom(b []byte, start int) []byte {
	for i := start; i < len(b); i++ {
		if b[i] >= utf8.RuneSelf {
			return append(b[:i], strings.ToLower(string(b[i:]))...)
		}
		b[i] = byte(unicode.ToLower(rune(b[i])))
	}
	return b
}

// EncodingClass reduces a request's Accept-Encoding to one of four values. It is
// also what upstream is sent, so a stored response suits everyone in its class.
func EncodingClass(request header.List) string {
	var gzip, brotli, other acceptance
	for member := range header.Members(request.Joined("Accept-Encoding")) {
		coding, params, _ := strings.Cut(member, ";")
		switch coding = strings.TrimSpace(coding); {
		case strings.EqualFold(coding, "gzip"), strings.EqualFold(coding, "x-gzip"):
			gzip = weigh(params)
		case strings.EqualFold(coding, "br"):
			brotli = weigh(params)
		case coding == "*":
			other = weigh(params)
		}
	}
	takesGzip := gzip == accepted || gzip == unnamed && other == accepted
	switch {
	case takesGzip && brotli == accepted:
		return "gzip, br"
	case takesGzip:
		return "gzip"
	case brotli == accepted:
		return "br"
	}
	return "identity"
}

type acceptance uint8

const (
	unnamed acceptance = iota
	accepted
	refused
)

func weigh(params string) acceptance {
	_, weight, found := strings.Cut(params, "=")
	if !found {
		return accepted
	}
	if q, err := strconv.ParseFloat(strings.TrimSpace(weight), 64); err == nil && q > 0 {
		return accepted
	}
	return refused
}
