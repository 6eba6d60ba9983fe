package key

import (
	"strings"
	"testing"

	"tiercache/tier/header"
)

func fields(lines string) header.List {
	if lines == "" {
		return nil
	}
	return header.FromBlock(strings.ReplaceAll(lines, "|", "\r\n") + "\r\n")
}

func TestVary(t *testing.T) {
	for response, want := range map[string]string{
		"":                                  "",
		"Vary: Origin, ACCEPT|vary: accept": "accept,origin",
		"Content-Encoding: gzip":            "accept-encoding",
		"Content-Encoding: identity":        "",
		"Content-Encoding: br|Vary: Origin, Accept-Encoding": "accept-encoding,origin",
	} {
		if got := Vary(fields(response)); got != want {
			t.Errorf("%q varies by %q", response, got)
		}
	}
}

func TestEncodingClass(t *testing.T) {
	for accepted, want := range map[string]string{
		"": "identity", "deflate, zstd": "identity", "gzip;q=0": "identity", "gzip; q=0.000, *": "identity", "gzip;q=x": "identity",
		"GZIP": "gzip", "x-gzip": "gzip", "*": "gzip", "deflate, gzip;q=0.1, br;q=0": "gzip",
		"br": "br", "br, *;q=0": "br", "gzip, deflate, br, zstd": "gzip, br",
	} {
		if got := EncodingClass(fields("Accept-Encoding: " + accepted)); got != want {
			t.Errorf("%q is in class %q, want %q", accepted, got, want)
		}
	}
}

func TestWhichRequestsShareAVariant(t *testing.T) {
	for _, c := range []struct {
		vary, one, other string
		same             bool
	}{
		{"a", "A: 1|B: 1", "a: 1|B: 2", true},
		{"a", "A: 1", "A: 2", false},
		{"a", "A: x", "A: X", false},
		{"a", "A: ", "", false},
		{"a", "A: 1,2", "A: 1|A: 2", true},
		{"a", "A: 1, 2", "A: 2, 1", false},
		{"a,b", "A: 1", "B: 1", false},
		{"a,b", "A: 1|B: 2", "B: 2|A: 1", true},
		{"accept-language", "Accept-Language: en-GB, de", "Accept-Language: en-gb,de", true},
		{"cookie", "Cookie: a=1, 2", "Cookie: a=1,2", false},
		{"accept-encoding", "Accept-Encoding: gzip", "Accept-Encoding: deflate, gzip", true},
		{"accept-encoding", "Accept-Encoding: gzip", "", false},
		{"a,accept-encoding", "A: 1|Accept-Encoding: zstd", "A: 1", true},
	} {
		one, other := AppendVariant(nil, c.vary, fields(c.one)), AppendVariant(nil, c.vary, fields(c.other))
		if (string(one) == string(other)) != c.same {
			t.Errorf("Vary %s: %q and %q: want same = %t", c.vary, c.one, c.other, c.same)
		}
	}
}

func TestAVariantHoldsNoSecret(t *testing.T) {
	if got := AppendVariant(nil, "cookie", fields("Cookie: hunter2")); strings.Contains(string(got), "hunter2") {
		t.Errorf("got %q", got)
	}
}
