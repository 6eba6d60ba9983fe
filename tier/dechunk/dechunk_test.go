package dechunk

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net/http/httputil"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"pgregory.net/rapid"
)

// decode gives a body, and the input that it left unread.
func decode(input io.Reader) (body, rest string, err error) {
	in := bufio.NewReaderSize(input, 32<<10)
	decoded, err := io.ReadAll(NewReader(in))
	unread, _ := io.ReadAll(in)
	return string(decoded), string(unread), err
}

var goodLines = []string{
	"2", "02", "0000000000000002", "2 ", "2;a", "2;a=b", "2 ;a=b", "2\t; a = b ;c", `2;a="b;c"`, `2 ;a= "\"\\" ;d=""`, "2;a=\"\xe9\t\"",
	"2;", "2;a=b/c==", "2;" + strings.Repeat("a", maxLine-4),
}

func TestLinesThatAreRead(t *testing.T) {
	for _, line := range goodLines {
		body, rest, err := decode(strings.NewReader(line + "\r\nok\r\n0 ;z\r\nrest"))
		if body != "ok" || rest != "rest" || err != nil {
			t.Errorf("%.40q: got %q before %q, %v", line, body, rest, err)
		}
	}
}

var brokenBodies = map[string]error{
	"2\nok\r\n":              errLineEnd,
	"2 ;a\nok\r\n":           errLineEnd,
	"2;a=\"\n\"\r\nok\r\n":   errLineEnd,
	"2;a=\"\r\nok\"\r\n":     errExtension,
	"2;a=\"\\\"\r\nok\r\n":   errExtension,
	"2;a=\"\\\r\nok\r\n":     errExtension,
	"2;a\\\"=\"\r\nok\r\n":   errExtension,
	"2;a\rb\r\nok\r\n":       errExtension,
	"2;a\x00\r\nok\r\n":      errExtension,
	"2\r\r\nok\r\n":          errSize,
	"\r\n":                   errSize,
	";a\r\n":                 errSize,
	" 2\r\nok\r\n":           errSize,
	"2 2\r\nok\r\n":          errSize,
	"2\v;a\r\nok\r\n":        errSize,
	"+2\r\nok\r\n":           errSize,
	"0x2\r\nok\r\n":          errSize,
	"0_2\r\nok\r\n":          errSize,
	"8000000000000000\r\n":   errSize,
	"00000000000000002\r\n":  errSize,
	"2\r\nokay\r\n":          errDataEnd,
	"2\r\nok\n0\r\n":         errDataEnd,
	"":                       io.ErrUnexpectedEOF,
	"2\r\nok":                io.ErrUnexpectedEOF,
	"2\r\nok\r\n0":           io.ErrUnexpectedEOF,
	"7fffffffffffffff\r\nok": io.ErrUnexpectedEOF,

	"2;" + strings.Repeat("a", maxLine-3) + "\r\nok\r\n":           errLongLine,
	"2" + strings.Repeat(" ", 1<<20):                               errLongLine,
	strings.Repeat("1;"+strings.Repeat("a", 99)+"\r\nx\r\n", 1000): errOverhead,
	strings.Repeat("1"+strings.Repeat(" ", 99)+"\r\nx\r\n", 1000):  errOverhead,
}

func TestBodiesThatAreRefused(t *testing.T) {
	for input, want := range brokenBodies {
		if _, _, err := decode(strings.NewReader(input)); !errors.Is(err, want) {
			t.Errorf("%.40q: got %v, want %v", input, err, want)
		}
	}
}

func TestTinyChunksAndSignedOnesAreNoExcess(t *testing.T) {
	for _, chunk := range []string{"1\r\nx\r\n", "40;chunk-signature=" + strings.Repeat("f", 64) + "\r\n" + strings.Repeat("x", 64) + "\r\n"} {
		if _, _, err := decode(strings.NewReader(strings.Repeat(chunk, 20_000) + "0\r\n")); err != nil {
			t.Errorf("%.20q: %v", chunk, err)
		}
	}
}

// packets gives one of its strings to each read, and first calls beforeRead.
type packets struct {
	queue      [][]byte
	sent       int
	beforeRead func()
}

func (p *packets) Read(into []byte) (int, error) {
	p.beforeRead()
	if len(p.queue) == 0 {
		return 0, io.EOF
	}
	n := copy(into, p.queue[0])
	p.queue, p.sent = p.queue[1:], p.sent+n
	return n, nil
}

func TestAnyBodyOfTheGrammarIsReadAsItArrives(t *testing.T) {
	const space, token = `[ \t]{0,2}`, "[a-z0-9!#*+.^_|~-]{1,5}"
	const quoted = `"([a-z ;=\t]|\\["\\a]){0,6}"`
	extensions := rapid.StringMatching("(" + space + ";" + space + token + "(" + space + "=" + space + "(" + token + "|" + quoted + "))?){0,3}")
	rapid.Check(t, func(t *rapid.T) {
		var wire, want string
		var offsets []int // in wire, of each byte of want
		for _, data := range append(rapid.SliceOfN(rapid.StringMatching(`[a0;"\r\n]{1,40}`), 0, 8).Draw(t, "chunks"), "") {
			wire += fmt.Sprintf(rapid.SampledFrom([]string{"%x", "%X", "%08x"}).Draw(t, "size"), len(data)) + extensions.Draw(t, "extensions") + crlf
			for i := range len(data) {
				offsets = append(offsets, len(wire)+i)
			}
			wire, want = wire+data+crlf, want+data
		}
		var got []byte
		source := &packets{queue: slices.Collect(slices.Chunk([]byte(wire), rapid.IntRange(1, 200).Draw(t, "packet")))}
		source.beforeRead = func() {
			if arrived, _ := slices.BinarySearch(offsets, source.sent); len(got) < arrived {
				t.Fatalf("it waits for input with %d bytes held back", arrived-len(got))
			}
		}
		in := bufio.NewReader(source)
		r, piece := NewReader(in), make([]byte, rapid.IntRange(1, 100).Draw(t, "read"))
		var err error
		for err == nil {
			var n int
			n, err = r.Read(piece)
			got = append(got, piece[:n]...)
		}
		if rest, _ := io.ReadAll(in); string(got) != want || !errors.Is(err, io.EOF) || string(rest) != crlf {
			t.Fatalf("%q gave %q before %q, %v", wire, got, rest, err)
		}
	})
}

var spaceBeforeExtension = regexp.MustCompile(`[ \t];`)

// FuzzReader holds the reader to itself, however the input is cut up, and to net/http's:
// that one reads the same body up to the same byte, unless it trips over a space.
func FuzzReader(f *testing.F) {
	for _, line := range goodLines {
		f.Add(line + "\r\nok\r\n0\r\n\r\n")
	}
	for input := range brokenBodies {
		f.Add(input[:min(len(input), 200)] + "0\r\n\r\n")
	}
	f.Fuzz(func(t *testing.T, input string) {
		body, rest, err := decode(strings.NewReader(input))
		slowBody, slowRest, slowErr := decode(iotest.OneByteReader(strings.NewReader(input)))
		if slowBody != body || !errors.Is(slowErr, err) || err == nil && slowRest != rest {
			t.Fatalf("at once: %q before %q, %v; byte by byte: %q before %q, %v", body, rest, err, slowBody, slowRest, slowErr)
		}
		if err != nil {
			return
		}
		in := bufio.NewReader(strings.NewReader(input))
		theirs, err := io.ReadAll(httputil.NewChunkedReader(in))
		if err != nil && spaceBeforeExtension.MatchString(input) {
			return
		}
		if theirRest, _ := io.ReadAll(in); err != nil || string(theirs) != body || string(theirRest) != rest {
			t.Fatalf("read %q before %q, but net/http %q before %q, %v", body, rest, theirs, theirRest, err)
		}
	})
}
