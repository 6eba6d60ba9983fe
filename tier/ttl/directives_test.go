package ttl

import (
	"math/rand/v2"
	"strings"
	"testing"

	"tiercache/tier/header"
)

// checkDirectives holds for any text: lifetimes stay in range, and nothing after a prohibition lifts it.
func checkDirectives(t *testing.T, text string) {
	for _, o := range []*Options{managed, strict} {
		decide := func(name, value string) (Freshness, Reason) {
			return o.Decide(&Response{Status: 200, Header: header.List{{Name: name, Value: value}}, Sent: epoch, Received: epoch}, nil)
		}
		for _, name := range []string{"Cache-Control", "CDN-Cache-Control", "Surrogate-Control", "Expires", "Age", "Last-Modified"} {
			freshness, _ := decide(name, text)
			if freshness.TTL < 0 || max(freshness.TTL, freshness.WhileRevalidate, freshness.IfError) > longest ||
				freshness.Born > epoch.UnixMilli() || freshness.Expires > epoch.Add(longest).UnixMilli() {
				t.Fatalf("%s, %s %q: %+v", o.Policy, name, text, freshness)
			}
		}
		for _, value := range []string{"private, " + text, text + ", private"} {
			if _, reason := decide("Cache-Control", value); reason != Private && reason != NoStore {
				t.Fatalf("%s: %q gave %q", o.Policy, value, reason)
			}
		}
	}
}

var directivePieces = []string{
	"max-age", "s-maxage", "stale-if-error", "public", "no-cache", "no-store", "must-understand",
	"=", "=", ",", ",", " ", ";", `"`, `\`, "0", "60", "99999999999999999999", "-",
}

func TestRandomDirectives(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 5000 {
		text := ""
		for range random.IntN(12) {
			text += directivePieces[random.IntN(len(directivePieces))]
		}
		checkDirectives(t, text)
	}
}

func TestOrderCaseAndSpacingDoNotMatter(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	all := []string{"max-age=5", `s-maxage="7"`, "public", "no-cache", "must-revalidate", "stale-if-error=9", `x="no-store, private"`}
	for range 1000 {
		random.Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
		some := all[:random.IntN(len(all))]
		want := parseDirectives(strings.Join(some, ","))
		random.Shuffle(len(some), func(i, j int) { some[i], some[j] = some[j], some[i] })
		text := strings.ToUpper(strings.Join(some, " ,\t, "))
		if got := parseDirectives(text); got != want || got.noStore || got.private {
			t.Fatalf("%q: got %+v, want %+v", text, got, want)
		}
	}
}

func FuzzCacheControl(f *testing.F) {
	for _, seed := range []string{"max-age=60, public", `no-cache="a, b", s-maxage="1"`, "max-age=1+2;tiercache", `x="\`, dateAt(5)} {
		f.Add(seed)
	}
	f.Fuzz(checkDirectives)
}
