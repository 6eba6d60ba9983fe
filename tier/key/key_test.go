package key

import (
	"math/rand/v2"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"testing"

	"tiercache/tier/glob"
)

func TestDefaults(t *testing.T) {
	want := Options{CaseSensitive: true, ApplyQueryString: true, QueryStringExceptions: nil, IgnoreParams: nil, Collective: false}
	if got := DefaultOptions(); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v", got)
	}
}

var (
	plain      = DefaultOptions()
	folding    = Options{ApplyQueryString: true, IgnoreParams: []string{"UTM_*"}}
	noQuery    = Options{CaseSensitive: true, QueryStringExceptions: []string{"/search*", "/item?id=*"}}
	exceptions = Options{CaseSensitive: true, ApplyQueryString: true, QueryStringExceptions: []string{"*.jpg"}}
	ignoring   = Options{CaseSensitive: true, ApplyQueryString: true, IgnoreParams: []string{"utm_*", "fbclid"}}
	foldedList = Options{QueryStringExceptions: []string{"/Search"}}
)

func TestKeyURL(t *testing.T) {
	for _, c := range []struct {
		options      Options
		target, want string
	}{
		{plain, "/A/b?Z=1&a=2", "/A/b?Z=1&a=2"},
		{plain, "/caf%c3%a9", "/caf%C3%A9"},
		{plain, "/café?é", "/caf%C3%A9?%C3%A9"},
		{plain, "/%41%7e%2d", "/A~-"},
		{plain, "/a%2fb%3f%26%25", "/a%2Fb%3F%26%25"},
		{plain, "//a/../b/./", "//a/../b/./"},
		{plain, "/a?b+c%20d", "/a?b+c%20d"},
		{plain, "/a?", "/a?"},
		{plain, "/100%", "/100%"},
		{plain, "/%%341", "/%%341"},
		{folding, "/A/%42%2f?Q=X&utm_a=1&Utm_B=2", "/a/b%2F?q=x"},
		{noQuery, "/a?x=1", "/a"},
		{noQuery, "/search/all?x=1", "/search/all?x=1"},
		{noQuery, "/item?id=1", "/item?id=1"},
		{noQuery, "/item?x=1", "/item"},
		{exceptions, "/a.jpg?x=1", "/a.jpg"},
		{exceptions, "/a.php?x=b.jpg", "/a.php?x=b.jpg"},
		{foldedList, "/SEARCH?Q", "/search?q"},
		{ignoring, "/a?z=1&utm_source=x&a=2&fbclid", "/a?z=1&a=2"},
		{ignoring, "/a?utm_source=x", "/a"},
		{Options{CaseSensitive: true, ApplyQueryString: true, IgnoreParams: []string{"é*", "f%5b%5d"}}, "/a?%c3%a9t=1&b&f%5B%5D=2", "/a?b"},
		{Options{ApplyQueryString: true, IgnoreParams: []string{"F%5B%5D"}}, "/a?b&f%5b%5d=2", "/a?b"},
		{ignoring, "/a?%75tm_x=1&b", "/a?b"},
		{ignoring, "/a?x=utm_y&fbclid2=1&UTM_x=1", "/a?x=utm_y&fbclid2=1&UTM_x=1"},
	} {
		if got := string(c.options.AppendURL([]byte("host?"), c.target)); got != "host?"+c.want {
			t.Errorf("%+v: %q gave %q, want %q", c.options, c.target, got, c.want)
		}
	}
}

func TestPatternsReachTheKeysOfWhatTheyName(t *testing.T) {
	for _, c := range []struct {
		options         Options
		pattern, target string
	}{
		{plain, "/caf%c3%a9/*", "/café/menu"},
		{folding, "/IMG/*", "/Img/A.png"},
		{noQuery, "/a*?v=1", "/ab?v=1"},
		{exceptions, "/*?v=1", "/a.jpg?v=1"},
		{ignoring, "/a?utm_source=*", "/a?utm_source=x"},
		{ignoring, "/a?utm_source=*", "/a?utm_source=x&id=2"},
		{ignoring, "/a?id=1&utm_source=*", "/a?id=1&utm_source=x&page=2"},
		{ignoring, "/a?*", "/a?utm_source=x"},
		{ignoring, "/a?id=1&*", "/a?id=1&fbclid=x"},
	} {
		stored, forms := string(c.options.AppendURL(nil, c.target)), c.options.Patterns(c.pattern)
		if !slices.ContainsFunc(forms, func(form string) bool { return glob.Match(form, stored) }) {
			t.Errorf("%q gave %q, which miss %q", c.pattern, forms, stored)
		}
	}
}

// checkKey holds for any target: a key is its own key, is safe on a request line, and means what the target meant.
func checkKey(t *testing.T, target string) {
	normal := Normalize(target)
	if strings.ContainsFunc(normal, func(r rune) bool { return r <= ' ' || r >= 0x7f }) {
		t.Fatalf("%q gave %q", target, normal)
	}
	for _, reserved := range []string{"/", "?", "&", "=", "+", "#", ";"} {
		if strings.Count(normal, reserved) != strings.Count(target, reserved) {
			t.Fatalf("%q gave %q, with another number of %s", target, normal, reserved)
		}
	}
	if meant, err := url.PathUnescape(target); err == nil {
		if means, _ := url.PathUnescape(normal); means != meant {
			t.Fatalf("%q gave %q, which means %q", target, normal, means)
		}
	}
	if again := Normalize(normal); again != normal {
		t.Fatalf("%q gave %q and then %q", target, normal, again)
	}
	for _, o := range []Options{folding, noQuery, exceptions, ignoring} {
		once := string(o.AppendURL(nil, target))
		if fromNormal := string(o.AppendURL(nil, normal)); fromNormal != once {
			t.Fatalf("%+v: %q has the key %q, but %q has %q", o, target, once, normal, fromNormal)
		}
	}
}

func TestKeysOfRandomTargets(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	pieces := []string{"/", "?", "&", "=", "%", "%2f", "%41", "%25", "%c3", "4", "1", "A", "é", " ", "..", "utm_x", ".jpg", "\x00"}
	for range 10000 {
		target := "/"
		for range random.IntN(10) {
			target += pieces[random.IntN(len(pieces))]
		}
		checkKey(t, target)
	}
}

func FuzzKey(f *testing.F) {
	for _, seed := range []string{"/a?utm_x=1&b", "/caf%c3%a9é", "/%%341", "/a.jpg?%"} {
		f.Add(seed)
	}
	f.Fuzz(checkKey)
}
