package varint

import (
	"strings"
	"testing"
)

func TestReader(t *testing.T) {
	for _, c := range []struct {
		name, input string
		number      uint64
		text, rest  string
		short       bool
	}{
		{"whole", "\xac\x02\x02hi!", 300, "hi", "!", false},
		{"empty text", "\x01\x00", 1, "", "", false},
		{"no input", "", 0, "", "", true},
		{"cut in the number", "\xac", 0, "", "", true},
		{"cut in the text", "\x01\x03hi", 1, "", "", true},
		{"number over 64 bits", strings.Repeat("\xff", 10) + "\x01\x00", 0, "", "", true},
	} {
		r := Reader{Rest: []byte(c.input)}
		number, text := r.Uint(), string(r.Bytes())
		if number != c.number || text != c.text || string(r.Rest) != c.rest || r.Short != c.short {
			t.Errorf("%s: read %d and %q, leaving %+v", c.name, number, text, r)
		}
	}
}

func TestAppendString(t *testing.T) {
	if got := string(AppendString([]byte("x"), "hi")); got != "x\x02hi" {
		t.Errorf("got %q", got)
	}
}
