package ring

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func up(name string) Parent   { return Parent{Name: name, Weight: 2, Serving: true, Served: true} }
func down(name string) Parent { return Parent{Name: name, Weight: 2, Served: true} }

func standby(name, claim string) Parent {
	p := Parent{Name: name, Weight: 1, Standby: true, Serving: true, Served: true}
	if claim != "" {
		p.Claim = Slot{claim, 2}
	}
	return p
}

func stopped(p Parent) Parent {
	p.Serving = false
	return p
}

func describe(p *Placement) string {
	var words []string
	for i, slot := range p.Ring.Slots() {
		words = append(words, fmt.Sprintf("%s*%g=%s", slot.Name, slot.Weight, p.Holders[i]))
	}
	return strings.Join(append(words, p.Free...), " ")
}

func TestPlace(t *testing.T) {
	for name, c := range map[string]struct {
		parents []Parent
		want    string
	}{
		"a standby waits":                 {[]Parent{up("a"), standby("s", "")}, "a*2=a s"},
		"a vacant seat is off the ring":   {[]Parent{up("a"), down("b")}, "a*2=a"},
		"a standby steps in unannounced":  {[]Parent{down("a"), standby("t", ""), standby("s", "")}, "a*2=s t"},
		"a claim stays when another dies": {[]Parent{down("a"), down("b"), standby("s", "b")}, "b*2=s"},
		"a claim beats a lower free name": {[]Parent{down("a"), standby("s", ""), standby("t", "a")}, "a*2=t s"},
		"the owner beats a claim":         {[]Parent{up("a"), standby("s", "a")}, "a*2=a s"},
		"the lowest claim wins":           {[]Parent{down("a"), down("b"), standby("t", "a"), standby("s", "a")}, "a*2=s b*2=t"},
		"a claim outlives the owner":      {[]Parent{up("b"), standby("s", "a")}, "a*2=s b*2=b"},
		"a failed standby is replaced":    {[]Parent{stopped(standby("s", "a")), standby("t", "")}, "a*2=t"},
		"a starting parent has no seat":   {[]Parent{{Name: "a", Weight: 1}, standby("s", "")}, "s"},
		"the owner became a standby":      {[]Parent{standby("a", ""), standby("s", "a")}, "a s"},
	} {
		if got := describe(Place(c.parents, nil)); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestStandbyKeepsTheRing(t *testing.T) {
	before := Place([]Parent{up("a"), up("b"), up("c"), standby("s", "")}, nil)
	after := Place([]Parent{up("a"), down("b"), up("c"), standby("s", "")}, before)
	if after.Ring != before.Ring {
		t.Error("the ring was rebuilt")
	}
	if got := before.Route(7); len(got) != 4 || got[1] != "s" {
		t.Errorf("route = %v", got)
	}
	if got := before.Losers(after, "b"); !slices.Equal(got, []string{"s"}) {
		t.Errorf("b returns at the cost of %v", got)
	}
	if got := after.Losers(before, "a"); got != nil {
		t.Errorf("a gained from %v", got)
	}
}

func TestAnnouncingClaimsChangesNothing(t *testing.T) {
	names := []string{"a", "b", "c", "d", "e"}
	rapid.Check(t, func(t *rapid.T) {
		var parents []Parent
		for _, name := range rapid.Permutation(names).Draw(t, "order") {
			p := up(name)
			if rapid.Bool().Draw(t, "standby") {
				p = standby(name, rapid.SampledFrom(append([]string{"", "gone"}, names...)).Draw(t, "claim"))
			}
			p.Serving = rapid.Bool().Draw(t, "serving")
			parents = append(parents, p)
		}
		first := Place(parents, nil)
		slices.Reverse(parents)
		for i, p := range parents {
			if p.Standby && p.Serving {
				parents[i].Claim, _, _ = first.SlotOf(p.Name)
			}
		}
		if second := Place(parents, first); describe(second) != describe(first) {
			t.Fatalf("%q became %q", describe(first), describe(second))
		}
	})
}
