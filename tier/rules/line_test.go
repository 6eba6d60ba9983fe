package rules

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"tiercache/tier/header"
)

func compile[T any](t testing.TB, parse func(string) (T, error), lines ...string) []T {
	t.Helper()
	var rules []T
	for _, line := range lines {
		rule, err := parse(line)
		if err != nil {
			t.Fatalf("%s: %v", line, err)
		}
		rules = append(rules, rule)
	}
	return rules
}

// get makes a request; fields are given as "Name: value".
func get(target string, fields ...string) *Request {
	return &Request{
		Method: "GET", Target: target, Host: "shop.test", Header: list(fields...),
		Client: netip.MustParseAddr("192.0.2.7"), Protocol: "http", Port: 8080,
	}
}

func list(fields ...string) header.List {
	l := header.List{}
	for _, field := range fields {
		name, value, _ := strings.Cut(field, ": ")
		l.Add(name, value)
	}
	return l
}

func TestFields(t *testing.T) {
	got, err := Fields(" $IP[::1] ,\t$RES[Link: <a>, <http://[::1]/>] , , set ,\r")
	if want := []string{"$IP[::1]", "$RES[Link: <a>, <http://[::1]/>]", "", "set"}; err != nil || !slices.Equal(got, want) {
		t.Errorf("got %q, %v", got, err)
	}
	for line, want := range map[string]bool{"": false, " \t": false, "  # note": false, "/a": true} {
		if IsRule(line) != want {
			t.Errorf("IsRule(%q) = %v", line, !want)
		}
	}
}

func TestPatternLists(t *testing.T) {
	rule, err := ParseTTL("/그림/%7ea%20b*.png ,\t1Hour 30mins")
	if rule.Pattern != "/%EA%B7%B8%EB%A6%BC/~a%20b*.png" || rule.TTL != 90*time.Minute || err != nil {
		t.Errorf("got %v, %v", rule, err)
	}
	for line, want := range map[string]string{"/p?a=1&b=*": "/p?a=1&b=*", "$url[/a,b]": "/a,b"} {
		if got, err := ParsePattern(line); got != want || err != nil {
			t.Errorf("ParsePattern(%q) = %q, %v", line, got, err)
		}
	}
}

func TestConditions(t *testing.T) {
	r := get("/v/a.mp4?x=1&y=%41+b", "User-Agent: probe/1.0", "Referer: ", "Accept: a", "Accept: b")
	r.Host = "Shop.Test.:8080"
	r.Client = netip.MustParseAddr("::ffff:192.0.2.7")
	for text, want := range map[string]bool{
		"*": true, "/v/a.mp4": true, "*.mp4": true, "/v/": false, "/V/*": false, "!URL[*]": false,
		"/v/a.mp4?x=1": false, "/v/*?x=1&y=*": true, "*?*y=A%20b": true, "*y=*": false, "$url[ /v/* ]": true, "!URL[/v/*]": false,
		"$IP[192.0.2.7]": true, "$IP[192.0.2.1-7]": true, "$IP[192.0.2.8-255]": false, "$IP[192.0.1.9-192.0.3.1]": true,
		"$IP[192.0.2.99/24]": true, "$IP[192.0.2.0/255.255.255.252]": false, "$IP[::/0]": false, "!IP[2001:db8::/32]": true,
		"$HEADER[user-agent]": true, "HEADER[cookie]": false, "!HEADER[cookie]": true, "$HEADER[User-Agent: probe*]": true,
		"$HEADER[user-agent: probe]": false, "$HEADER[referer:]": true, "$HEADER[cookie:]": false, "$HEADER[accept: b]": true,
		"$HEADER[host]": true, "$HEADER[Host: SHOP.test]": true, "$HEADER[host: *:8080]": true,
		"$METHOD[get]": true, "$METHOD[POST]": false, "$PROTOCOL[HTTP]": true, "$PROTOCOL[https]": false,
		"/v/* & $METHOD[GET] & !HEADER[cookie]": true, "/v/*&$METHOD[PUT]": false, "$METHOD[GET]&/v/*": true, "/v/*\t&\t*.mp3": false,
	} {
		c, err := parseCondition(text)
		if err != nil || c.holds(&subject{Request: r}) != want {
			t.Errorf("%s: want %v (%v)", text, want, err)
		}
	}
}

func errorOf[T any](parse func(string) (T, error)) func(string) error {
	return func(line string) error { _, err := parse(line); return err }
}

func TestErrorsNameTheirCause(t *testing.T) {
	access, headers, throttle := errorOf(ParseAccessRule), errorOf(ParseHeaderRule), errorOf(ParseThrottleRule)
	ttl := errorOf(ParseTTL)
	for _, c := range []struct {
		parse       func(string) error
		line, cause string
	}{
		{access, "private/*, deny", "begins with / or *"},
		{access, ", deny", "begins with / or *"},
		{access, "/private/* deny", "comma"},
		{access, "/private/*;deny", "comma"},
		{access, "/private/*#staff", "without #"},
		{access, "$URL[/a, deny", "a ] for each ["},
		{access, "$URL[/a] $IP[192.0.2.1]", "comma or &"},
		{access, "$IP[192.0.2.1] deny", "comma or &"},
		{access, "$IP[KR]", "expected an address"},
		{access, "$IP[192.0.2.9-1]", "expected an address"},
		{access, "$IP[192.0.2.0/255.0.255.0]", "expected an address"},
		{access, "$COUNTRY[a]", "$URL, $IP"},
		{access, "$PROTOCOL[ftp]", "http, https"},
		{access, "$METHOD[PUT|POST]", "one method"},
		{access, "/a, refuse", "allow, deny, redirect"},
		{access, "/a, deny, 99", "status"},
		{access, "/a, allow, 200", "end before"},
		{access, "/a, redirect", "location"},
		{access, "/a, redirect, /b, 200", "nothing after"},
		{access, "/a, redirect, https://#URL", "scheme://host"},
		{access, "/a, redirect, #HOST#URL", "scheme://host"},
		{access, "/a, redirect, /b\r\nSet-Cookie: a", "control"},
		{errorOf(ParseBypassRule), "/a, store", "cache, bypass"},
		{errorOf(ParsePattern), "/a, /b", "one URL pattern"},
		{errorOf(ParsePattern), "/a & $IP[192.0.2.1]", "alone"},
		{errorOf(ParsePattern), "!URL[/a]", "begins with"},
		{ttl, "/a", "pattern, duration"},
		{ttl, "/a, soon", "duration"},
		{throttle, "/a, 1000x", "bandwidth"},
		{throttle, "/a, 1, 0", "ratio"},
		{throttle, "/a, 1, 1, 1, 1", "5 fields"},
		{headers, "*, $RES[A: b]", "2 fields"},
		{headers, "*, $FOO[A: b], set", "second field"},
		{headers, "*, $RES[A b], set", "header name"},
		{headers, "*, $RES[A: b], replace", "third field"},
		{headers, "*, $RES[A: b], set, 9xx", "2xx"},
		{headers, "*, $REQ[A: b], set, 200", "only $RES"},
		{headers, "*, $ORGREQ[A: #CACHEHIT], set", "only to $RES"},
		{headers, "*, $REQ[tiercache-seen: 1], set", "cannot change"},
		{headers, "*, $ORGREQ[Tiercache-Anything], unset", "cannot change"},
		{headers, "*, $REQ[Host: a], set", "cannot change"},
		{headers, "*, $ORGREQ[range: bytes=0-1], set", "cannot change"},
		{headers, "*, $ORGREQ[Transfer-Encoding: chunked], put", "cannot change"},
		{headers, "*, $REQ[Connection: Cookie], append", "cannot change"},
		{headers, "*, $RES[Content-Length], unset", "cannot change"},
	} {
		if err := c.parse(c.line); err == nil || !strings.Contains(err.Error(), c.cause) {
			t.Errorf("%q: got %v, want %q", c.line, err, c.cause)
		}
	}
}

func TestRangeAsPrefixes(t *testing.T) {
	for text, want := range map[string]string{
		"192.0.2.1-6": "[192.0.2.1/32 192.0.2.2/31 192.0.2.4/31 192.0.2.6/32]", "0.0.0.0/0": "[0.0.0.0/0]",
		"::1": "[::1/128]", "192.0.2.9/255.255.255.0": "[192.0.2.0/24]", "::ffff:192.0.2.0/120": "[192.0.2.0/24]",
	} {
		if r, err := ParseIPRange(text); err != nil || fmt.Sprint(r.Prefixes()) != want {
			t.Errorf("%s: got %v, %v", text, r.Prefixes(), err)
		}
	}
}

func TestPlainRequestsDoNotAllocate(t *testing.T) {
	r := get("/img/a.jpg?w=100", "Accept: */*")
	for name, lines := range map[string][]string{"no rules": nil, "rules": {"/private/* & !IP[192.0.2.0/24]", "$HEADER[cookie]"}} {
		access, bypass, throttle, headers := DefaultAccess(), DefaultBypass(), DefaultThrottle(), DefaultHeaders()
		access.Rules = compile(t, ParseAccessRule, lines...)
		bypass.Rules = compile(t, ParseBypassRule, lines...)
		throttle.Rules = compile(t, ParseThrottleRule, lines...)
		for _, line := range lines {
			headers.Rules = append(headers.Rules, compile(t, ParseHeaderRule, line+", $RES[A: b], set")...)
		}
		if n := testing.AllocsPerRun(10, func() {
			onStack := *r
			access.Decide(&onStack)
			bypass.Applies(&onStack)
			throttle.Limit(&onStack)
			headers.Apply(ClientResponse, &onStack, &r.Header, Outcome{})
		}); n != 0 {
			t.Errorf("%s: %v allocations", name, n)
		}
	}
}

// FuzzRuleLine reads a line as every kind of rule, and runs what is accepted.
func FuzzRuleLine(f *testing.F) {
	f.Add("/a/* & !IP[192.0.2.1-9], redirect, https://#HOST#URL", "/a/../b", "x")
	f.Add("*, redirect, #URL/", "//other.test", "x")
	f.Add("$HEADER[x: *], $RES[A: $REQ.X #PORT], append, 2xx", "/", "a\r\nB: c")
	f.Add("/%ed%95%9c*?a=*, 2mbps, 150%, 3s", "/한?a=%zz", "")
	f.Fuzz(func(t *testing.T, line, target, value string) {
		r := get(target, "X: "+value)
		if rule, err := ParseAccessRule(line); err == nil {
			location := (&Access{Rules: []AccessRule{rule}}).Decide(r).Location
			elsewhere := strings.HasPrefix(strings.ReplaceAll(location, `\`, "/"), "//")
			if !header.ValidValue(location) || rule.location.local && elsewhere {
				t.Errorf("Location: %q", location)
			}
		}
		if rule, err := ParseHeaderRule(line); err == nil {
			var fields header.List
			(&Headers{Rules: []HeaderRule{rule}}).Apply(rule.Target(), r, &fields, Outcome{Status: 200, Hostname: value})
			for _, field := range fields {
				if !header.ValidName(field.Name) || !header.ValidValue(field.Value) {
					t.Errorf("field %q", field)
				}
			}
		}
		if rule, err := ParseThrottleRule(line); err == nil {
			throttle := DefaultThrottle()
			throttle.Rules = []ThrottleRule{rule}
			if rate, boost := throttle.Limit(r); rate < 0 || boost < 0 {
				t.Errorf("rate %d, boost %d", rate, boost)
			}
		}
		if rule, err := ParseTTL(line); err == nil && rule.TTL < 0 {
			t.Errorf("ttl %v", rule.TTL)
		}
	})
}
