package header

import (
	"slices"
	"testing"
)

func TestReadsAs(t *testing.T) {
	for name, want := range map[string]bool{
		"X-Id1": true, "x_id1": true, "X.ID1": true, "X~Id1": true, "XId1": false, "X-Id2": false, "X-Id\x11": false, "XmId1": false,
	} {
		if got := (Field{Name: name}).ReadsAs("X-Id1"); got != want {
			t.Errorf("%q: got %t", name, got)
		}
	}
}

func TestCookies(t *testing.T) {
	request := List{{"Cookie", ` a=1;;b = "x=y" ; bare`}, {"Accept", "c=3"}, {"cookie", "d="}}
	want := []Cookie{{"a", "1", "a=1"}, {"b", `"x=y"`, `b = "x=y"`}, {"", "bare", "bare"}, {"d", "", "d="}}
	if got := slices.Collect(request.Cookies()); !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}
