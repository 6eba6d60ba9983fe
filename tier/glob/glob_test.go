package glob

import (
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"
)

func TestMatchURL(t *testing.T) {
	for _, c := range []struct {
		pattern, url string
		want         bool
	}{
		{"/a", "/a", true},
		{"/a", "/a/", false},
		{"/a", "/A", false},
		{"/a", "/a?q=1", true},
		{"*", "", true},
		{"/dir/*", "/dir/sub/file", true},
		{"/dir/*", "/dir", false},
		{"*.jpg", "/a.jpg?size=2", true},
		{"*.jpg", "/a.php?name=b.jpg", false},
		{"/a?id=*", "/a?id=7&x=/y", true},
		{"/a?*", "/a", false},
		{"/a?", "/ab", false},
		{"/ab*ba", "/aba", false},
		{"/[a]", "/a", false},
	} {
		if got := MatchURL(c.pattern, c.url); got != c.want {
			t.Errorf("MatchURL(%q, %q) = %t", c.pattern, c.url, got)
		}
	}
}

func TestMatchAgreesWithARegularExpression(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	word := func(alphabet string) string {
		b := make([]byte, random.IntN(8))
		for i := range b {
			b[i] = alphabet[random.IntN(len(alphabet))]
		}
		return string(b)
	}
	for range 500 {
		pattern := word("ab?**")
		model := regexp.MustCompile("^" + strings.ReplaceAll(regexp.QuoteMeta(pattern), `\*`, ".*") + "$")
		for range 40 {
			if text := word("aab?"); Match(pattern, text) != model.MatchString(text) {
				t.Fatalf("Match(%q, %q) = %t", pattern, text, Match(pattern, text))
			}
		}
	}
}
