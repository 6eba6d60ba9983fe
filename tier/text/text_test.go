package text

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/korean"
	"golang.org/x/text/encoding/unicode"
)

const sample = "# 자주 바뀌는 그림\r\n/그림/*.png, 60\r\n"

func encode(t *testing.T, e encoding.Encoding, s string) string {
	t.Helper()
	encoded, err := e.NewEncoder().String(s)
	if err != nil {
		t.Fatal(err)
	}
	return encoded
}

func TestEveryEncodingGivesTheSameText(t *testing.T) {
	encodings := map[string]encoding.Encoding{
		"utf-8": unicode.UTF8, "utf-8 with mark": unicode.UTF8BOM, "euc-kr": korean.EUCKR,
		"utf-16le":           unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		"utf-16be":           unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		"utf-16le with mark": unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"utf-16be with mark": unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
	}
	for name, e := range encodings {
		// Editors leave the declaration as it was, so any may meet any encoding.
		for _, declared := range []string{"", "UTF-8", "utf-16", "EUC-KR", "cp949", "ks_c_5601-1987"} {
			if got, err := Decode([]byte(encode(t, e, sample)), declared); got != sample || err != nil {
				t.Errorf("%s declared as %q: %q, %v", name, declared, got, err)
			}
		}
	}
}

func TestDeclaredCharsetSettlesWhatIsAmbiguous(t *testing.T) {
	for _, c := range []struct{ data, declared, want string }{
		{encode(t, charmap.Windows1252, "/café"), "ISO-8859-1", "/café"},
		{encode(t, korean.EUCKR, "/처"), "euc-kr", "/처"}, // these bytes are also UTF-8 for ó
		{"/ó", "", "/ó"},
		{"plain", "no-such-charset", "plain"},
		{"\ufeffa\n\ufeffb\n\x1a", "", "a\nb\n"},
	} {
		if got, err := Decode([]byte(c.data), c.declared); got != c.want || err != nil {
			t.Errorf("Decode(%q, %q) = %q, %v; want %q", c.data, c.declared, got, err, c.want)
		}
	}
}

func TestUnreadableTextNamesLineAndCause(t *testing.T) {
	for _, c := range []struct {
		data, declared string
		line           int
		cause          string
	}{
		{"a\nb\n/caf\xe9s\n", "", 3, "not UTF-8, UTF-16 or EUC-KR"},
		{"# 한글입니다\nb\n\xff\n", "", 3, "not UTF-8, UTF-16 or EUC-KR"},
		{"\ufeffa\r\n\xb1\xd7", "", 2, "marked as UTF-8"},
		{"\xff\xfea\x00\n\x00b", "", 2, "cut short"},
		{"a long first line of text\nand a zero \x00 in the second", "", 2, "zero byte"},
		{"\xe9", "klingon", 1, "unknown charset"},
		{"a\n\xff\xff", "euc-kr", 2, "declared charset"},
	} {
		_, err := Decode([]byte(c.data), c.declared)
		if e, ok := errors.AsType[*Error](err); !ok || e.Line != c.line || !strings.Contains(e.Cause, c.cause) {
			t.Errorf("Decode(%q) = %v; want line %d: %s", c.data, err, c.line, c.cause)
		}
	}
}

func TestLines(t *testing.T) {
	if got := Lines("a\r\nb\rc\n\nd\r\r\ne"); !slices.Equal(got, []string{"a", "b", "c", "", "d", "e"}) {
		t.Errorf("got %q", got)
	}
}

func TestReadFileIsBounded(t *testing.T) {
	path := filepath.Join(t.TempDir(), "large")
	if _, err := ReadFile(path); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("missing file: %v", err)
	}
	if err := errors.Join(os.WriteFile(path, nil, 0o600), os.Truncate(path, FileLimit+1)); err != nil {
		t.Fatal(err)
	}
	if _, err := ReadFile(path); err == nil || !strings.Contains(err.Error(), "larger than") {
		t.Errorf("large file: %v", err)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte(sample), "")
	f.Add([]byte("\xff\xfea\x00"), "utf-16")
	f.Add([]byte("\xb1\xd7"), "euc-kr")
	f.Fuzz(func(t *testing.T, data []byte, declared string) {
		if got, err := Decode(data, declared); err == nil && (!utf8.ValidString(got) || strings.Contains(got, "\x00")) {
			t.Errorf("not text: %q", got)
		}
	})
}
