package rules

import (
	"slices"
	"testing"
)

func TestBypass(t *testing.T) {
	b := DefaultBypass()
	b.Rules = compile(t, ParseBypassRule, "/api/prices, Cache", "/api/*, bypass", "/flip")
	for _, c := range []struct {
		method, target string
		want           bool
	}{
		{"GET", "/a", false}, {"HEAD", "/a", false}, {"POST", "/a", true}, {"PUT", "/api/prices", true},
		{"GET", "/api/me", true}, {"GET", "/api/prices", false}, {"POST", "/api/prices", false},
		{"GET", "/flip", true}, {"POST", "/flip", false},
		{"GET", "/a/../%61pi/me", true}, {"GET", "/api/me/..%2F..%2Fa.css", true},
	} {
		r := get(c.target)
		if r.Method = c.method; b.Applies(r) != c.want {
			t.Errorf("%s %s: want %v", c.method, c.target, c.want)
		}
	}
}

func TestThrottle(t *testing.T) {
	throttle := DefaultThrottle()
	throttle.Rules = compile(t, ParseThrottleRule, "/all, 2000, 150, 3", "/rate, 800", "/boost, , , 0", "/unit, 1MiB/s, 50%", "/free, NO", "/f*")
	check := func(want map[string][2]int64) {
		t.Helper()
		for target, want := range want {
			if rate, boost := throttle.Limit(get(target)); [2]int64{rate, boost} != want {
				t.Errorf("%s: got %d and %d, want %d", target, rate, boost, want)
			}
		}
	}
	check(map[string][2]int64{
		"/all": {375000, 1125000}, "/rate": {100000, 500000}, "/boost": {125000, 0}, "/unit": {512 << 10, 5 * 512 << 10},
		"/free": {}, "/film": {125000, 625000}, "/other": {},
	})
	throttle.Bandwidth.Unit = "bytes"
	check(map[string][2]int64{"/rate": {800, 4000}, "/unit": {512 << 10, 5 * 512 << 10}})
}

func TestHeaderChanges(t *testing.T) {
	r := get("/a", "X-Id: 1", "X-Id: 2", "X-Bad: a\r\nSet-Cookie: b", "X-Next: /other.test", "X-Trap: #PORT")
	for line, want := range map[string][]string{
		"*, $RES[a: 3, 4], set":      {"B: 0", "a: 3, 4"},
		"*, $res[A: 3], PUT":         {"A: 1", "B: 0", "A: 2", "A: 3"},
		"*, $RES[A: 3], append":      {"B: 0", "A: 1, 2, 3"},
		"*, $RES[C: 3], append, 2XX": {"A: 1", "B: 0", "A: 2", "C: 3"},
		"*, $RES[a], unset, 206":     {"B: 0"},
		"*, $RES[A: 1], unset":       {"B: 0"},
		"*, $RES[A], unset, 200":     {"A: 1", "B: 0", "A: 2"},
		"*, $RES[A], unset, 4xx":     {"A: 1", "B: 0", "A: 2"},
		"/b, $RES[A], unset":         {"A: 1", "B: 0", "A: 2"},
		"*, $REQ[A], unset":          {"A: 1", "B: 0", "A: 2"},
		"*, $RES[A:], set":           {"B: 0", "A: "},
		"*, $RES[A: $REQ.None], set": {"B: 0"},
		"*, $RES[A: $REQ.None], put": {"A: 1", "B: 0", "A: 2"},

		"*, $RES[A: #PROTOCOL://$REQ.host:#port #CLIENTIP #HOSTNAME #CACHEHIT #PORTAL], set": {"B: 0", "A: http://shop.test:8080 192.0.2.7 edge-1 TCP_HIT #PORTAL"},

		"*, $RES[A: $REQ.x-id; $REQ.X-Trap], set": {"B: 0", "A: 1, 2; #PORT"},
		"*, $RES[A: $REQ.X-Bad], set":             {"B: 0", "A: a  Set-Cookie: b"},
		"*, $RES[Location: /$REQ.X-Next], put":    {"A: 1", "B: 0", "A: 2", "Location: /other.test"},
	} {
		fields := list("A: 1", "B: 0", "A: 2")
		h := Headers{Rules: compile(t, ParseHeaderRule, line)}
		h.Apply(ClientResponse, r, &fields, Outcome{Status: 206, Result: "TCP_HIT", Hostname: "edge-1"})
		if !slices.Equal(fields, list(want...)) {
			t.Errorf("%s: got %q, want %q", line, fields, want)
		}
	}
}

func TestHeaderRulesApplyInOrderToTheRequestAsItCame(t *testing.T) {
	h := Headers{Rules: compile(t, ParseHeaderRule,
		"*, $ORGREQ[O: 1], set", "*, $REQ[Old], unset", "$HEADER[Old], $REQ[New: $REQ.Old], set", "*, $REQ[New: 2], append")}
	if !h.Has(ClientRequest) || !h.Has(OriginRequest) || h.Has(ClientResponse) {
		t.Error("Has is wrong")
	}
	for firstOnly, want := range map[bool][]string{false: {"New: 1, 2"}, true: {}} {
		r := get("/", "Old: 1")
		h.FirstOnly = firstOnly
		h.Apply(ClientRequest, r, &r.Header, Outcome{})
		if !slices.Equal(r.Header, list(want...)) {
			t.Errorf("first_only %v: got %q", firstOnly, r.Header)
		}
	}
}
