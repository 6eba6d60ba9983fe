package proxyproto

import (
	"errors"
	"fmt"
	"strings"
	"testing"
)

const (
	ipv4Block = "\xc0\x00\x02\x01\xc0\x00\x02\x02\x30\x39\x01\xbb"
	ipv6Host  = "\x20\x01\x0d\xb8\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00"
	nobody    = "invalid AddrPort invalid AddrPort"
)

var wellFormed = map[string]string{
	"PROXY TCP4 192.0.2.1 192.0.2.2 12345 443\r\n":                                               "192.0.2.1:12345 192.0.2.2:443",
	"PROXY TCP6 2001:db8::1 2001:DB8::2 0 65535\r\n":                                             "[2001:db8::1]:0 [2001:db8::2]:65535",
	"PROXY UNKNOWN\r\n":                                                                          nobody,
	"PROXY UNKNOWN " + strings.Repeat("f", 91) + "\r\n":                                          nobody,
	binarySignature + "\x21\x11\x00\x0c" + ipv4Block:                                             "192.0.2.1:12345 192.0.2.2:443",
	binarySignature + "\x21\x11\x01\x0c" + ipv4Block + strings.Repeat("x", 256):                  "192.0.2.1:12345 192.0.2.2:443",
	binarySignature + "\x21\x21\x00\x24" + ipv6Host + "\x01" + ipv6Host + "\x02\x00\x01\x00\x50": "[2001:db8::1]:1 [2001:db8::2]:80",
	binarySignature + "\x20\x11\x00\x0c" + ipv4Block:                                             nobody,
	binarySignature + "\x21\x00\x00\x00":                                                         nobody,
}

func TestAHeaderReadsTheSameFromAnyPieceThatSuffices(t *testing.T) {
	for text, want := range wellFormed {
		input := text + "GET / HTTP/1.1\r\n"
		for n := range len(input) + 1 {
			h, err := Parse([]byte(input[:n]))
			if errors.Is(err, ErrIncomplete) && n < min(len(text), MaxNeeded) {
				continue
			}
			if got := fmt.Sprint(h.Source, h.Destination); err != nil || got != want || h.Size != len(text) {
				t.Fatalf("%q: got %s of %d bytes, %v", input[:n], got, h.Size, err)
			}
		}
	}
}

func TestMalformedHeaders(t *testing.T) {
	for _, text := range []string{
		"PROXY \r\n", "PROXY \n", "PROXY UNKNOWN\n", "PROXY UNKNOWN " + strings.Repeat("f", 92) + "\r\n", "PROXY TCP4 192.0.2.1 192.0.2.2 1\r\n",
		"PROXY TCP4 192.0.2.1  192.0.2.2 1 2\r\n", "PROXY TCP4 192.0.2.01 192.0.2.2 1 2\r\n", "PROXY TCP4 192.0.2.1 192.0.2.2 01 2\r\n",
		"PROXY TCP4 192.0.2.1 192.0.2.2 1 65536\r\n", "PROXY TCP4 192.0.2.1 192.0.2.2 +1 2\r\n", "PROXY TCP4 ::1 ::1 1 2\r\n",
		"PROXY TCP6 192.0.2.1 192.0.2.2 1 2\r\n", "PROXY TCP6 fe80::1%a ::1 1 2\r\n", "PROXY UDP4 192.0.2.1 192.0.2.2 1 2\r\n",
		binarySignature + "\x11\x11\x00\x0c" + ipv4Block, binarySignature + "\x22\x11\x00\x0c" + ipv4Block, binarySignature + "\x21\x41\x00\x0c" + ipv4Block,
		binarySignature + "\x21\x13\x00\x0c" + ipv4Block, binarySignature + "\x21\x11\x00\x0b" + ipv4Block, binarySignature + "\x21\x21\x00\x0c" + ipv4Block,
	} {
		if h, err := Parse([]byte(text)); !errors.Is(err, ErrMalformed) {
			t.Errorf("%q: got %+v, %v", text, h, err)
		}
	}
	for _, text := range []string{"G", "PO", "\x16\x03\x01", "proxy ", "\r\nGET"} {
		if _, err := Parse([]byte(text)); !errors.Is(err, ErrMissing) {
			t.Errorf("%q: got %v", text, err)
		}
	}
}

// FuzzParse holds a verdict to being final, and to coming within MaxNeeded bytes.
func FuzzParse(f *testing.F) {
	for text := range wellFormed {
		f.Add([]byte(text), uint8(20))
	}
	f.Fuzz(func(t *testing.T, input []byte, cut uint8) {
		piece := input[:min(int(cut), len(input))]
		early, earlyErr := Parse(piece)
		whole, err := Parse(input)
		if errors.Is(earlyErr, ErrIncomplete) && len(piece) < MaxNeeded {
			return
		}
		if early != whole || !errors.Is(err, earlyErr) || errors.Is(err, ErrIncomplete) {
			t.Fatalf("%+v (%v), and then %+v (%v)", early, earlyErr, whole, err)
		}
	})
}
