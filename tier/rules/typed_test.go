package rules

import (
	"fmt"
	"strings"
	"testing"

	"tiercache/tier/header"
)

func TestATypedRuleDeniesWhatItNames(t *testing.T) {
	for _, line := range []string{"/s/*.dat   // members only", "/s/*.dat # a, b [", "\u200b/s/*.dat\u200b,\u00a0deny\u200e", "$URL[\u2060/s/*.dat\u00a0], deny // x"} {
		access := Access{Rules: compile(t, ParseAccessRule, line)}
		if access.Decide(get("/s/a.dat")).Action != Deny {
			t.Errorf("%q denies nothing", line)
		}
	}
	for line, cause := range map[string]string{
		"/a/* /b/*": "a space", "/a/* ; note": "a space", "/a\u200bb": "U+200B", "$URL[/a\u00a0b]": "U+00A0", "/a/*;": "semicolon",
		"/a/*，deny": "a comma", "/a/*|/b/*": "a line of its own", "/a/*;/b/*": "a line of its own", "/a/*.dat;": "semicolon", "/a/*.dat//members": "a space before",
		"$HEADER[A: b\u200bc]": "U+200B", "$COOKIE[a\u00adb]": "U+00AD", "/a, redirect, /b /c": "one location",
	} {
		if _, err := ParseAccessRule(line); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%q: got %v, want %q", line, err, cause)
		}
	}
}

func TestASpaceInsideANameIsPartOfThePattern(t *testing.T) {
	for line, url := range map[string]string{
		"/my docs/*": "/my%20docs/a", "/annual report 2025.pdf, deny": "/annual%20report%202025.pdf", "$URL[*/a b/c d*]": "/x/a%20b/c%20d", "/a (old)/* // note": "/a%20(old)/b",
	} {
		access := Access{Rules: compile(t, ParseAccessRule, line)}
		if access.Decide(get(url)).Action != Deny {
			t.Errorf("%q does not deny %s", line, url)
		}
	}
	access := Access{Rules: compile(t, ParseAccessRule, "/a, redirect, /new page.html")}
	if got := access.Decide(get("/a")).Location; got != "/new%20page.html" {
		t.Errorf("the location is %q", got)
	}
	for _, line := range []string{
		"/admin denny", "/a/* staff/only", "/a.jpg b.jpg", "/a/ b/*", "/a  b/*", "/a *.pdf", "/a $IP[192.0.2.0/24]", "/a https://b.test/", "/a members only.",
		"/admin 10.0.0.0/8, deny", "/admin IP[10.0.0.0/8], deny", "/admin HEADER[A:*]", "/download 512KiB/s",
	} {
		if _, err := ParseAccessRule(line); err == nil {
			t.Errorf("%q is accepted", line)
		}
	}
}

func TestAPatternMayLookForOddPunctuation(t *testing.T) {
	for _, line := range []string{"*|*", "/*;/*", "*/..;/*", "/a/*;*", "*//*", "/a/*|*", "/fetch/http://b.test", "/你好，世界"} {
		if _, err := ParseAccessRule(line); err != nil {
			t.Errorf("%q: %v", line, err)
		}
	}
}

func TestRedirectStatus(t *testing.T) {
	for rest, want := range map[string]string{"/b": "302 /b", "/b, 301": "301 /b", "/b,c,308": "308 /b,c", "/b,200": "302 /b,200", "https://#HOST#URI, 307": "307 https://shop.test/a?q"} {
		access := Access{Rules: compile(t, ParseAccessRule, "/a, redirect, "+rest)}
		if d := access.Decide(get("/a?q")); fmt.Sprint(d.Status, " ", d.Location) != want {
			t.Errorf("%s: got %+v", rest, d)
		}
	}
}

func TestKeywordsInValues(t *testing.T) {
	const target = "//p?a=1%0A&ab=2&c.d=3&a=4"
	shared := Outcome{Status: 200, ID: "id7", Shared: true, TTLLeft: 59}
	apply := func(line string, o Outcome) string {
		var fields header.List
		(&Headers{Rules: compile(t, ParseHeaderRule, "*, "+line)}).Apply(ClientResponse, get(target, "A: x", "B: y"), &fields, o)
		return fields.Get("V") + fields.Get("Location")
	}
	for line, want := range map[string]string{
		"$RES[V: $QUERYSTRING.a], set": "1%0A", "$RES[V: <$querystring.[no, ab, no, c.d, no]>], set": "<2, 3>", "$RES[V: $REQ.[A, None, B] $REQ.[B]], set": "x, y y",
		"$RES[V: #URI #SESSIONID], set": target + " id7", "$RES[V: max-age=#TTL_LEFT], set": "max-age=59", "$RES[V: 1], set, stored": "1", "$RES[Location: #URI], set": target[1:],
	} {
		if got := apply(line, shared); got != want {
			t.Errorf("%s: got %q, want %q", line, got, want)
		}
	}
	if got := apply("$RES[V: #TTL_LEFT], set", Outcome{Status: 200}) + apply("$RES[V: 1], set, stored", Outcome{Status: 200}) +
		apply("$RES[V: 2], set, stored", Outcome{Status: 404, Shared: true}); got != "" {
		t.Errorf("a lifetime for what is personal or an error: %q", got)
	}
	for _, line := range []string{"*, $ORGREQ[V: #TTL_LEFT], set", "*, $RES[V: $REQ.[A B]], set", "*, $RES[V: $QUERYSTRING.], set", "*, $RES[V: $REQ.[A, Expect]], set"} {
		if _, err := ParseHeaderRule(line); err == nil {
			t.Errorf("%s is accepted", line)
		}
	}
}

func TestStatusesOfATTLRule(t *testing.T) {
	for line, want := range map[string]string{
		"$URL[/a] & $ORGSTATUS[200|4XX], 5": "{/a [200 4] 5s} false", "$orgstatus[404, 410], 5": "{* [404 410] 5s} false",
		"/a & !ORGSTATUS[200], 5": "true", "/a & $ORGSTATUS[1xx], 5": "true", "/a & $ORGSTATUS[], 5": "true", "/a & /b & $ORGSTATUS[200], 5": "true",
	} {
		if rule, err := ParseTTL(line); !strings.HasSuffix(fmt.Sprint(rule, err != nil), want) {
			t.Errorf("%s: got %v, %v", line, rule, err)
		}
	}
}

func TestShadows(t *testing.T) {
	for pair, want := range map[[2]string]bool{
		{"/a/*", "/a/b/*.png"}: true, {"/*", "$IP[192.0.2.1]"}: true, {"/a", "/a?b=* & $METHOD[GET]"}: true, {"$IP[192.0.2.0/24]", "$IP[192.0.2.1-9]"}: true,
		{"!IP[192.0.2.1]", "!IP[192.0.2.0/24]"}: true, {"$HEADER[A]", "$HEADER[a: b]"}: true, {"$COOKIE[s*]", "$COOKIE[sid]"}: true,
		{"/a/b/*", "/a/*"}: false, {"/a?b=*", "/a"}: false, {"/a/* & $METHOD[GET]", "/a/b"}: false, {"!IP[192.0.2.0/24]", "!IP[192.0.2.1]"}: false,
		{"/a/*", "!URL[/a/b]"}: false, {"*.png", "/a/*"}: false, {"$METHOD[PUT]", "$METHOD[GET]"}: false, {"/*", "/a & $ORGSTATUS[404]"}: false,
	} {
		if got := len(Shadows(pair[:])) == 1; got != want {
			t.Errorf("%q: got %v", pair, got)
		}
	}
}
