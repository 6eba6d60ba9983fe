package warm

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

func TestListFormats(t *testing.T) {
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(
		`<?xml version="1.0" encoding="UTF-16"?><urlset><url><loc>a.test/한</loc></url></urlset>`)
	for text, want := range map[string]string{
		"\ufeffA.test\r\n#x\nHTTPS://a.test:8443?q\na.test/\n": "[http://a.test/ https://a.test:8443/?q]",
		"한.test/r?to=http://b.test/\n[::1]:80/a\x1b":           "[http://xn--6q8b.test/r?to=http://b.test/ http://[::1]:80/a]",
		"a.test/a\x1bb": `list: line 1: expected one URL and no second column: found the invisible character U+001B after "a.test/a"; if that is part of the URL, write it as %1B`,
		wide:            "[http://a.test/%ED%95%9C]",
		"<?xml version='1.0' encoding='EUC-KR'?><urlset><url><loc>a.test/\xc7\xd1</loc></url></urlset>": "[http://a.test/%ED%95%9C]",
		`<urlset xmlns="urn:s" xmlns:i="urn:i"><url><loc> <![CDATA[a.test/a&b]]> </loc>
			<i:image><i:loc>b.test/i</i:loc></i:image></url></urlset>`: "[http://a.test/a&b]",
		"# old\ra.test/\xc7\xd1  # a note\ra.test/b": "[http://a.test/%ED%95%9C http://a.test/b]",
		"a.test/\n/bare":         `list: line 2: expected [http[s]://]host/path, got "/bare"`,
		"http://u:hidden@a.test": "list: line 1: a URL with a user or password cannot be cached",
		"<html></html>":          "list: expected a sitemap, which begins with <urlset> or <sitemapindex>, got <html>",
		"<urlset>\n<url/>":       `list: line 2: expected [http[s]://]host/path, got ""`,
	} {
		var list List
		err := list.Read(t.Context(), "list", strings.NewReader(text))
		got := fmt.Sprint(list.URLs)
		if err != nil {
			got = err.Error()
		}
		if got != want {
			t.Errorf("%q gave %s, expected %s", text, got, want)
		}
	}
}

type endless struct{}

func (endless) Read(p []byte) (int, error) { return len(p), nil }

func TestEndlessListIsRefused(t *testing.T) {
	if _, err := unpack(endless{}, 1<<20); err == nil || !strings.Contains(err.Error(), "over 1 MiB") {
		t.Fatal(err)
	}
}

func TestParsedURLsArePrintableAndParseToThemselves(t *testing.T) {
	pieces := []string{"http://", "https://", "a.test", "B", ":", "80", "/", "//", "?", "#", "%", "2f", "41", " ", "\r\n", "\x1b", "\xff", "한", "@", "[", "]", "."}
	random, accepted := rand.New(rand.NewPCG(1, 2)), 0
	for range 5000 {
		text := ""
		for range random.IntN(8) {
			text += pieces[random.IntN(len(pieces))]
		}
		u, err := ParseURL(text)
		if err != nil {
			continue
		}
		accepted++
		again, err := ParseURL(u.String())
		if err != nil || again != u || strings.ContainsFunc(u.String(), func(c rune) bool { return c <= ' ' || c > '~' }) {
			t.Fatalf("%q gave %q, and then %q, %v", text, u, again, err)
		}
	}
	if accepted < 250 {
		t.Fatalf("only %d were accepted", accepted)
	}
}
