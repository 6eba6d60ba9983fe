package dialect

import (
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"

	"tiercache/tier/glob"
	"tiercache/tier/header"
)

func draw(random *rand.Rand, pieces []string, most int) (text string) {
	for range 1 + random.IntN(most) {
		text += pieces[random.IntN(len(pieces))]
	}
	return text
}

func TestPatternsCoverWhateverTheRegexMatches(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	pieces := []string{"a", "b", "/", "/", ".", `\.`, "*", "+", "?", "|", "(", ")", "(a|b/)", "[ab]", "[^/]", "^", "$", "{2}", "(?i)", `\b`, `\?`}
	for range 20_000 {
		text := draw(random, pieces, 7)
		regex, err := regexp.Compile(text)
		if err != nil {
			continue
		}
		patterns, _ := patternsOf(text)
		for range 30 {
			url := "/" + draw(random, []string{"", "a", "b", "A", "/", ".", "?"}, 6)
			if regex.MatchString(url) && !slices.ContainsFunc(patterns, func(p string) bool { return glob.Match(p, url) }) {
				t.Fatalf("%s matches %s, and %q do not", text, url, patterns)
			}
		}
	}
}

func TestMagentosTagsSurviveACutAtAnyBar(t *testing.T) {
	const whole = "((^|,)a(,|$))|((^|,)b.1(,|$))|((^|,)c(,|$))"
	for cut, c := range whole {
		var tags []string
		for _, part := range []string{whole[:cut], whole[cut+1:]} {
			if c != '|' || part == "((^" || part == "$))" { // alone, those name nothing, and take everything
				tags = nil
				break
			}
			o, err := Read(&Request{Method: "PURGE", Target: "/", Header: header.List{{Name: "X-Magento-Tags-Pattern", Value: part}}})
			if tags = append(tags, o.Tags...); err != nil || o.Paths != nil {
				t.Fatalf("%s: %+v, %v", part, o, err)
			}
		}
		if tags != nil && strings.Join(tags, " ") != "a b.1 c" {
			t.Errorf("cut at %d: %q", cut, tags)
		}
	}
}

func FuzzRead(f *testing.F) {
	f.Add("BAN", "/", "X-Cache-Tags", `(^|,)(a\-1|b)(,|$)`)
	f.Add("BAN", "/", "X-Url", `^/a/(b|c)?.*\.jpg$`)
	f.Add("BAN", "/", "X-Host", `^(a.test|b.test:80)$`)
	f.Add("PURGE", `/([a-z]*?)sitemap\.(?:xml|xsl)`, "X-Purge-Method", "regex")
	f.Fuzz(func(t *testing.T, method, target, name, value string) {
		o, err := Read(&Request{Method: method, Target: "/" + target, Header: header.List{{Name: name, Value: value}}})
		if err == nil && (len(o.Paths)+len(o.Tags) == 0 || slices.ContainsFunc(o.Paths, func(p string) bool { return !strings.HasPrefix(p, "/") })) {
			t.Fatalf("%+v", o)
		}
	})
}

func TestUsualSpellingsOfAPrefix(t *testing.T) {
	for target, fields := range map[string]header.List{"/p/(.*)": nil, "/p/?.*": {{Name: "X-Purge-Method", Value: "regex"}}} {
		o, err := Read(&Request{Method: "PURGE", Target: target, Header: fields})
		if err != nil || !slices.ContainsFunc(o.Paths, func(p string) bool { return glob.Match(p, "/p/x") }) {
			t.Errorf("%s: %q, %v", target, o.Paths, err)
		}
	}
}
