package rules

import (
	"fmt"
	"net/url"
	"path"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func newAccess(t testing.TB, byDefault Action, lines ...string) *Access {
	return &Access{Rules: compile(t, ParseAccessRule, lines...), Default: byDefault, DenialStatus: 401}
}

func expectAction(t *testing.T, a *Access, foldCase bool, want Action, targets ...string) {
	t.Helper()
	for _, target := range targets {
		r := get(target)
		r.FoldCase = foldCase
		if got := a.Decide(r).Action; got != want {
			t.Errorf("%s: got %v, want %v", target, got, want)
		}
	}
}

func TestFirstMatchDecides(t *testing.T) {
	lines := []string{"/a/open, ALLOW", "/a/gone, deny, 410", "/a/moved, Redirect, /b?x=1,2", "/a/shut, deny", "/a/*"}
	allowing, denying := newAccess(t, Allow, lines...), newAccess(t, Deny, lines...)
	denied := Decision{Action: Deny, Status: 401}
	for target, want := range map[string][2]Decision{
		"/a/open":  {},
		"/a/gone":  {{Deny, 410, ""}, {Deny, 410, ""}},
		"/a/moved": {{Redirect, 302, "/b?x=1,2"}, {Redirect, 302, "/b?x=1,2"}},
		"/a/shut":  {denied, denied},
		"/a/other": {denied, {}},
		"/other":   {{}, denied},
	} {
		if got := [2]Decision{allowing.Decide(get(target)), denying.Decide(get(target))}; got != want {
			t.Errorf("%s: got %v, want %v", target, got, want)
		}
	}
}

func TestNoSpellingGetsPastADenyRule(t *testing.T) {
	a := newAccess(t, Allow, "/private/*", "/key.pem", "/비밀/*", "/%ed%95%9c", "/x//y/./z", "/n%2Fm", "/q?debug=1*", "/star%2A", "/É")
	expectAction(t, a, false, Deny,
		"/private/a", "/%70rivate/a", "/%2570rivate/a", "//private/a", "/./private/a", "/../private/a", "/a/../private/a",
		"/a/%2e%2E/private/a", "/private%2Fa", `/private\a`, "/private%5Ca", `/a\..\private/a`, "/a%2F..%2Fprivate/a",
		"/a//../private/a", "/private//../a", "/private/../a", "/a%2Fb/../private/a", "/a%2fb/%2e%2e/private/a", `/a\b/../private/a`,
		"/private;v=1/a", "/a/..;/private/a", "/private./a", "/private%20/a", "/%zz/../private/a",
		"/key.pem?", "/key.pem?a", "/key.pem#a", "/a#/../key.pem", "/key.pem.", "/key.pem/.", "/key.pem/a/..", "/key.pem%00.jpg", "/key.pem;a",
		"/비밀/a", "/%EB%B9%84%eb%b0%80/a", "/한", "/%ED%95%9C", "/x/y/z", "/x//y/./z", "/n%2fm", "/n/m",
		"/q?debug=1", "/q?%64ebug=%31", "/star*", "/star%2a")
	expectAction(t, a, false, Allow,
		"/", "/PRIVATE/a", "/private", "/privateer/a", "/a?next=/private/a", "/a?/../private/a", "/key.pem%3Fa", "/a//b/../c;d%20e.",
		"/q%3Fdebug=1", "/q?debug%3D1", "/starling", "/100%25", "/%EA%B3%B5%EA%B0%9C/a")
	expectAction(t, a, true, Deny, "/PRIVATE/a", "/%50rivate/a", "/Key.PEM", "/q?DEBUG=1", "/%C3%A9", "/%E2%84%AAey.pem")
}

func TestAnAllowRuleNeedsEveryReading(t *testing.T) {
	a := newAccess(t, Deny, "/public/*", "*.jpg", "/k")
	expectAction(t, a, false, Allow,
		"/public/a", "/%70ublic/a%20b", "/public/a/../b", "/public//a", "/public/a%2Fb", "/public/한", "/a/b.jpg?x", "/a%23b.jpg")
	expectAction(t, a, false, Deny,
		"/public/../secret", "/public/%2e%2e/secret", "/public/..%2Fsecret", `/public/..\secret`, "/public/..;/secret",
		"/public/%252e%252e/secret", "/public//../secret", "/public/..%20/secret", "/public/..",
		"/secret/../public/a", "/secret/..%2Fpublic/a", "/public%2Fa", `/public\a`,
		"/secret?.jpg", "/secret#.jpg", "/secret;.jpg", "/secret%00.jpg")
	expectAction(t, a, true, Allow, "/PUBLIC/a", "/K")
	expectAction(t, a, true, Deny, "/%E2%84%AA")
}

func TestRulesAboutOddSpellingsKeepTheirMeaning(t *testing.T) {
	a := newAccess(t, Allow, "*/../*", "*//*", "//*", "/../*", "*%2F*", "*;jsessionid=*", "/.*")
	expectAction(t, a, false, Deny, "/a/../b", "/a//b", "/a%2fb", "/a;jsessionid=1", "/.git/config")
	expectAction(t, a, false, Allow, "/", "/a/b", "/a%20b/c")
}

func TestAURLWithTooManyReadingsIsDenied(t *testing.T) {
	endless := "/a%" + strings.Repeat("25", 100) + "41"
	expectAction(t, newAccess(t, Allow, "/private/*"), false, Deny, endless)
	expectAction(t, newAccess(t, Allow, "$METHOD[PUT]"), false, Allow, endless)
}

// The origin here is the standard library's reading, which shares no code with the rules.
func TestWhatAFileServerReadsAsPrivateIsDenied(t *testing.T) {
	denying, allowing := newAccess(t, Allow, "/private/*"), newAccess(t, Deny, "/public", "/public/*")
	segments := rapid.SampledFrom([]string{"private", "%70rivate", "public", "a", "..", "%2e.", ".", ""})
	separators := rapid.SampledFrom([]string{"/", "/", "/", "%2F", `\`, "%5c"})
	rapid.Check(t, func(t *rapid.T) {
		target := "/"
		for range rapid.IntRange(1, 6).Draw(t, "depth") {
			target += segments.Draw(t, "segment") + separators.Draw(t, "separator")
		}
		target += "file"
		decoded, _ := url.PathUnescape(target)
		for _, file := range []string{path.Clean(decoded), path.Clean(strings.ReplaceAll(decoded, `\`, "/"))} {
			if strings.HasPrefix(file, "/private/") && denying.Decide(get(target)).Action == Allow ||
				!strings.HasPrefix(file, "/public/") && allowing.Decide(get(target)).Action == Allow {
				t.Fatalf("%s reaches %s", target, file)
			}
		}
	})
}

func TestRedirects(t *testing.T) {
	for _, c := range []struct{ location, host, target, want string }{
		{"https://#HOST#URL", "shop.test:8080", "/a%2Fb?c=d", "https://shop.test/a%2Fb?c=d"},
		{"https://#host:8443/#url", "[::1]:8080", "/a", "https://[::1]:8443/a"},
		{"http://#HOST/new#URL", "shop.test:8080", "/a", "http://shop.test:8080/new/a"},
		{"/도움말#hosting", "shop.test", "/", "/%EB%8F%84%EC%9B%80%EB%A7%90#hosting"},
		{"/new#URL", "shop.test", "/a\r\nSet-Cookie: b", "/new/a%0D%0ASet-Cookie:%20b"},
		{"#URL/", "shop.test", "//other.test", "/other.test/"},
		{"/#URL", "shop.test", "///other.test", "/other.test"},
		{"#URL/", "shop.test", `/\other.test`, "/%5Cother.test/"},
		{"#URL/", "shop.test", "/\t/other.test", "/%09/other.test/"},
		{"#URL", "shop.test", "http://other.test/", "/http://other.test/"},
		{"https://shop.test#URL", "shop.test", "@other.test", "https://shop.test/@other.test"},
		{"https://#HOST#URL", "shop.test@other.test", "/", "400"},
		{"https://#HOST#URL", "shop.test\r\nA: b", "/", "400"},
		{"https://#HOST#URL", "", "/other.test", "400"},
	} {
		r := get(c.target)
		r.Host = c.host
		decision := newAccess(t, Allow, "*, redirect, "+c.location).Decide(r)
		got := decision.Location
		if decision.Action != Redirect {
			got = fmt.Sprint(decision.Status)
		}
		if got != c.want {
			t.Errorf("%s for %q %q: got %q, want %q", c.location, c.host, c.target, got, c.want)
		}
	}
}
