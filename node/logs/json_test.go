package logs

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"
	"unicode"
)

func TestJSONLinesHoldNoControlCharacter(t *testing.T) {
	const hostile = "\u009b2J \x1b[0m \u0085 £ 한"
	var out bytes.Buffer
	log := NewJSON(&out)
	log.Log().Str("url", hostile).Send()
	var read struct{ URL string }
	must(t, json.Unmarshal(out.Bytes(), &read))
	if read.URL != hostile || strings.ContainsFunc(strings.TrimSuffix(out.String(), "\n"), unicode.IsControl) {
		t.Errorf("%q reads as %q", &out, read.URL)
	}
}
