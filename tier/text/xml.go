package text

import (
	"encoding/xml"
	"io"
	"regexp"
	"strings"
)

var declaredCharset = regexp.MustCompile(`(?i)^\s*<\?xml[^>]*\sencoding\s*=\s*["']([^"']*)`)

// DecodeDeclared is Decode that follows an XML declaration, if there is one.
func DecodeDeclared(data []byte) (string, error) {
	declared := ""
	if match := declaredCharset.FindSubmatch(data[:min(len(data), 512)]); match != nil {
		declared = string(match[1])
	}
	return Decode(data, declared)
}

// XML reads a document that has been decoded. It lets pass a bare &, as in a URL that was pasted in.
func XML(document string) *xml.Decoder {
	decoder := xml.NewDecoder(strings.NewReader(document))
	decoder.Strict = false
	decoder.CharsetReader = func(_ string, decoded io.Reader) (io.Reader, error) { return decoded, nil }
	return decoder
}
