package signing

import (
	"math/rand/v2"
	"net/netip"
	"net/url"
	"regexp"
	"strings"
	"testing"
	"time"

	"tiercache/tier/rules"
)

func newChecker(t testing.TB) *Checker {
	c, err := NewChecker(&Options{Match: make([]rules.URLPattern, 1), Keys: []string{"00ff", "abcdef"}})
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func TestWhatATokenAllows(t *testing.T) {
	c, client := newChecker(t), netip.MustParseAddr("192.0.2.1")
	sign := func(g Grant) string {
		g.Expires = time.Unix(100, 0)
		token, _ := c.keys[1].Sign(g)
		return token
	}
	tree, file := sign(Grant{ACL: []string{"/a/*", "/b?.ts"}}), sign(Grant{Path: "/a b/한"})
	_, forgedMAC, _ := strings.Cut(sign(Grant{Path: "/x~acl=/*"}), "~hmac=")
	for _, k := range []struct {
		token, target string
		want          Verdict
	}{
		{tree, "/a/1/2.ts?q", Valid}, {url.QueryEscape(tree), "/b7.ts", Valid}, {tree, "/a/%20%ED%95%9C*", Valid},
		{tree, "/b77.ts", Elsewhere}, {tree, "/A/1", Elsewhere}, {tree, "/a/../c", Elsewhere}, {tree, "/a/%2e%2e/c", Elsewhere}, {tree, "/a/..%2fc", Elsewhere},
		{tree, "/a/..;/c", Elsewhere}, {tree, `/a/..\c`, Elsewhere}, {tree, "/a/%252e%252e/c", Elsewhere}, {tree, "/c/../a/1", Elsewhere},
		{strings.Replace(tree, "/a/*", "/*", 1), "/c", Invalid}, {strings.Replace(tree, "exp=100", "exp=200", 1), "/a/1", Invalid}, {tree[:len(tree)-2], "/a/1", Invalid},
		{file, "/a%20b/%ED%95%9C?q", Valid}, {file, "/a%20b%2F%ED%95%9C", Invalid}, {file, "/a", Invalid},
		{"exp=100~url=/x~acl=/*~hmac=" + forgedMAC, "/c", Invalid},
		{sign(Grant{Path: "/a", IP: "192.0.2.1"}), "/a", Valid}, {sign(Grant{Path: "/a", IP: "192.0.2.2"}), "/a", Elsewhere},
	} {
		if got := c.Check(k.token, Use{k.target, client, 99}); got != k.want {
			t.Errorf("%s for %s: got %q, want %q", k.token, k.target, got, k.want)
		}
	}
	if got := c.Check(tree, Use{"/a/1", client, 100}); got != Expired {
		t.Errorf("at its expiry: %q", got)
	}
}

func TestPatternsMatchAsTheirRegexDoes(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	draw := func(from ...string) (text string) {
		for range random.IntN(6) {
			text += from[random.IntN(len(from))]
		}
		return text
	}
	for range 20_000 {
		pattern, text := draw("a", "é", "*", "?"), draw("a", "é", "b")
		if want := regexp.MustCompile("^" + strings.NewReplacer("*", ".*", "?", ".").Replace(pattern) + "$").MatchString(text); matches(pattern, text) != want {
			t.Fatalf("%q and %q: want %t", pattern, text, want)
		}
	}
}

func FuzzCheck(f *testing.F) {
	f.Add("/a?x&__token__=ip=::1~st=1~exp=9~acl=/*~id=a~data=b~hmac=" + strings.Repeat("0", 64) + "&y")
	c := newChecker(f)
	f.Fuzz(func(t *testing.T, target string) {
		var carried Carried
		rest := carried.TakeFromURL(target, DefaultParam)
		if _, query, _ := strings.Cut(rest, "?"); strings.Contains("&"+query, "&__token__=") {
			t.Fatalf("%q is left", rest)
		}
		for _, token := range carried.Tokens() {
			if c.Check(token, Use{Target: rest}) != Invalid {
				t.Fatal("it is taken for signed")
			}
		}
	})
}
