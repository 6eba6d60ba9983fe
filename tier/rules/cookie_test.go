package rules

import (
	"strings"
	"testing"
)

func TestCookieConditions(t *testing.T) {
	for _, c := range []struct {
		condition    string
		holds, fails []string // Cookie fields; a newline begins another
	}{
		{
			"$COOKIE[user_id]",
			[]string{
				"user_id=1", "a=1;user_id=", "a=1\nb=2; user_id=1", "user_id", " user_id =1", "a=1, user_id=1", `a="; user_id=1`,
				"user.id=1", "user id=1", "user+id=1", "user[id=1", "user%5Fid=1", "%75ser%2eid=1", "%20user_id=1", "user_id%00x=1",
				"user_id[a]=1", "user_id%5ba%5d=1",
			},
			[]string{"", "User_id=1", "user_id2=1", "xuser_id=1", "a=user_id", "a=user_id=1", "a=b,user_id", "user-id=1", "user%255Fid=1", "user_id%=1"},
		},
		{"$cookie[ wp_*_in* ]", []string{"wp_logged_in_0a=1", "wp.logged.in=1", "wp_a_in" + strings.Repeat(".", 999) + "=1"}, []string{"wp_logged=_in"}},
		{"$COOKIE[connect.sid]", []string{"connect.sid=1", "connect_sid=1"}, []string{"connect-sid=1"}},
		{"$COOKIE[*]", []string{"a=1"}, []string{""}},
		{"!COOKIE[a]", []string{"", "b=1"}, []string{"b=1; a=1"}},
		{
			"$COOKIE[role: site admin*]",
			[]string{"role=site admin", `role="site admins"`, "role=site%20%61dmin", "role=site+admin", "role=%22site+admin%22", "role=guest; role=site admin"},
			[]string{"role=Site admin", "role=guest; b=site admin", "role", "role=a site admin"},
		},
		{"$COOKIE[a: 1+1=2:x]", []string{"a=1+1=2:x", "a=1+1%3D2%3Ax"}, []string{"a=1 1=2:x"}},
		{`$COOKIE[a: "1,2"]`, []string{"a=1,2", `a="1,2"`}, []string{"a=1"}},
		{"$COOKIE[a:]", []string{"a=", `a=""`, "a"}, []string{"a=1", ""}},
	} {
		when, err := parseCondition(c.condition)
		if err != nil {
			t.Fatalf("%s: %v", c.condition, err)
		}
		for want, cookies := range map[bool][]string{true: c.holds, false: c.fails} {
			for _, lines := range cookies {
				r := get("/")
				for line := range strings.SplitSeq(lines, "\n") {
					r.Header.Add("cookie", line)
				}
				if when.holds(&subject{Request: r}) != want {
					t.Errorf("%s with %q: want %v", c.condition, lines, want)
				}
			}
		}
	}
}

func TestCookieConditionsThatCouldNeverHoldAreRefused(t *testing.T) {
	for _, text := range []string{"$COOKIE[]", "$COOKIE[: hush]", "$COOKIE[a=hush]", "$COOKIE[a, hush]", "$COOKIE[a|hush]", "$COOKIE[a hush]", "$COOKIE[a: hush; b]"} {
		if _, err := parseCondition(text); err == nil || !strings.Contains(err.Error(), cookieForms) || strings.Contains(err.Error(), "hush") {
			t.Errorf("%s: %v", text, err)
		}
	}
}

func TestCookieConditionsAllocateNothing(t *testing.T) {
	b := DefaultBypass()
	b.Rules = compile(t, ParseBypassRule, "$COOKIE[session_*], bypass", "$COOKIE[a.b: x*], bypass")
	r := get("/", `Cookie: _ga=1; a%2Eb="`+strings.Repeat("%7C+", 900)+`"; c[d]=1,e=2`, "Cookie: f")
	allocations := testing.AllocsPerRun(100, func() {
		if b.Applies(r) {
			t.Fatal("bypassed")
		}
	})
	if allocations > 0 {
		t.Errorf("%v allocations", allocations)
	}
}
