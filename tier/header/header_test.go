package header

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

func TestListIgnoresTheCaseOfNamesAndKeepsOrder(t *testing.T) {
	l := List{{"Vary", "a"}, {"Empty", ""}, {"vary", `B, "c,d"`}}
	if l.Get("VARY") != "a" || l.Joined("Vary") != `a, B, "c,d"` || !l.Has("empty") || l.Has("Var") {
		t.Errorf("look-ups in %v", l)
	}
	if !l.HasToken("Vary", "b") || l.HasToken("Vary", "d") {
		t.Errorf("tokens of %v", l)
	}
	changed := l.Clone()
	changed.Set("VARY", "z")
	if !slices.Equal(changed, List{{"Empty", ""}, {"VARY", "z"}}) || l.Get("Vary") != "a" {
		t.Errorf("Set gave %v and left %v", changed, l)
	}
}

func TestDropHopByHop(t *testing.T) {
	l := List{
		{"Connection", "x-one, close"}, {"X-One", "1"}, {"Kept", "2"}, {"connection", "X-Two"}, {"x-two", "3"},
		{"Keep-Alive", "4"}, {"TE", "5"}, {"Upgrade", "6"}, {"Proxy-Authorization", "7"}, {"Transfer-Encoding", "8"},
	}
	if l.DropHopByHop(); !slices.Equal(l, List{{"Kept", "2"}}) {
		t.Errorf("left %v", l)
	}
}

func TestConnectionCannotHideWhoMayHaveAnAnswer(t *testing.T) {
	l := List{{"Connection", "cache-control, vary"}, {"Cache-Control", "private"}, {"Vary", "Cookie"}}
	if l.DropHopByHop(); string(l.AppendTo(nil)) != "Cache-Control: private\r\nVary: Cookie\r\n" {
		t.Errorf("left %v", l)
	}
}

func TestBlocksRoundTrip(t *testing.T) {
	l := List{{"A", "b: c"}, {"Empty", ""}, {"A", "caf\xe9"}}
	if got := FromBlock(string(l.AppendTo(nil))); !slices.Equal(got, l) {
		t.Errorf("got %v", got)
	}
}

func TestMembers(t *testing.T) {
	for value, want := range map[string][]string{
		"":                nil,
		" ,\t, ":          nil,
		"a,b ,, c":        {"a", "b", "c"},
		`a="x,y", b`:      {`a="x,y"`, "b"},
		`a="x\",y", b`:    {`a="x\",y"`, "b"},
		`a="x, private`:   {`a="x`, "private"},
		`"a,b", "c, d, e`: {`"a,b"`, `"c`, "d", "e"},
		`"a\", "b"`:       {`"a\"`, `"b"`},
		`"\`:              {`"\`},
	} {
		if got := slices.Collect(Members(value)); !slices.Equal(got, want) {
			t.Errorf("Members(%q) = %q", value, got)
		}
	}
}

func TestParseDate(t *testing.T) {
	want := time.Date(2031, 3, 4, 5, 6, 7, 0, time.UTC)
	for _, text := range []string{
		"Tue, 04 Mar 2031 05:06:07 GMT", "Tuesday, 04-Mar-31 05:06:07 GMT", "Tue Mar  4 05:06:07 2031", "TUE, 04 MAR 2031 05:06:07 gmt",
	} {
		if got, valid := ParseDate(text); !valid || !got.Equal(want) {
			t.Errorf("ParseDate(%q) = %v, %t", text, got, valid)
		}
	}
	for _, text := range []string{
		"", "0", "-1", "GMT", "Tue, 04 Mar 2031 05:06:07 CET", "Tue, 04 Mar 2031 5:06:07 GMT",
		"Tue,  04 Mar 2031 05:06:07 GMT", "Tue, 31 Feb 2031 05:06:07 GMT", "2031-03-04T05:06:07Z",
	} {
		if got, valid := ParseDate(text); valid {
			t.Errorf("ParseDate(%q) = %v", text, got)
		}
	}
}

func TestDatesRoundTrip(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 2000 {
		want := time.Unix(random.Int64N(1<<34), 0).In(time.FixedZone("", 3600))
		if got, valid := ParseDate(FormatDate(want)); !valid || !got.Equal(want) {
			t.Fatalf("%v came back as %v", want, got)
		}
	}
}
