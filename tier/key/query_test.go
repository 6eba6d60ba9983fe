package key

import (
	"math/rand/v2"
	"slices"
	"testing"

	"tiercache/tier/glob"
)

func randomOptions(random *rand.Rand) Options {
	flag := func() bool { return random.IntN(2) == 0 }
	o := Options{CaseSensitive: flag(), ApplyQueryString: true, SortQuery: flag(), KeepSpelling: true}
	if flag() {
		o.IgnoreParams = []string{"utm_*"}
	}
	if flag() {
		o.OnlyParams = []string{"a", "b*"}
	}
	return o
}

func randomTarget(random *rand.Rand) string {
	pick := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	target, separator := pick("/p", "/P", "/%70", "/%c3%a9", "/%C3%A9"), "?"
	for range random.IntN(4) {
		target += separator + pick("a", "%61", "b1", "B1", "c", "utm_x") + pick("", "=1", "=%7e", "=~")
		separator = "&"
	}
	return target
}

func TestWhatTheOriginIsAskedHasTheKeyThatItIsStoredUnder(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 20000 {
		o, target := randomOptions(random), randomTarget(random)
		key := func(target string) string { return string(o.AppendSpelling(o.AppendURL(nil, target), target)) }
		if asked := o.Spelled(target); key(asked) != key(target) {
			t.Fatalf("%+v: %q has the key %q, but is sent as %q, which has %q", o, target, key(target), asked, key(asked))
		}
		if other := randomTarget(random); key(other) == key(target) && o.Spelled(other) != o.Spelled(target) {
			t.Fatalf("%+v: %q and %q share a key, but are sent differently", o, target, other)
		}
	}
}

func TestAPatternThatNamesATargetReachesItsReorderedKey(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	for range 20000 {
		o, target := randomOptions(random), Normalize(randomTarget(random))
		o.SortQuery = true
		cut := 1 + random.IntN(len(target))
		if slices.Contains([]byte(target[max(cut-2, 0):cut]), '%') {
			continue
		}
		stored, forms := string(o.AppendURL(nil, target)), o.Patterns(target[:cut]+"*")
		if !slices.ContainsFunc(forms, func(form string) bool { return glob.Match(form, stored) }) {
			t.Fatalf("%+v: %q* gave %q, which miss %q", o, target[:cut], forms, stored)
		}
	}
}
