package conformance

import (
	"cmp"
	"maps"
	"testing"
)

// check is one test of the suite.
type check struct {
	ID          string   `json:"id"`
	Kind        string   `json:"kind"`
	DependsOn   []string `json:"depends_on"`
	BrowserOnly bool     `json:"browser_only"`
}

func (c check) kind() string { return cmp.Or(c.Kind, "required") }

// withDependencies also fails each test that did not run, or that depends on one that failed.
func withDependencies(checks []check, complaints map[string]string) map[string]string {
	final := maps.Clone(complaints)
	passed := func(id string) bool { complaint, ran := final[id]; return ran && complaint == "" }
	for changed := true; changed; {
		changed = false
		for _, c := range checks {
			if _, ran := final[c.ID]; !ran {
				final[c.ID] = "did not run"
			}
			for _, id := range c.DependsOn {
				if passed(c.ID) && !passed(id) {
					final[c.ID], changed = "depends on "+id, true
				}
			}
		}
	}
	return final
}

// tally sorts the tests of one kind that apply to a shared cache.
func tally(checks []check, complaints map[string]string, kind string) (passed, failed []string) {
	for _, c := range checks {
		switch {
		case c.BrowserOnly || c.kind() != kind:
		case complaints[c.ID] == "":
			passed = append(passed, c.ID)
		default:
			failed = append(failed, c.ID)
		}
	}
	return passed, failed
}

func TestAPassCountsOnlyWithThoseItDependsOn(t *testing.T) {
	checks := []check{
		{ID: "grandchild", DependsOn: []string{"child"}}, {ID: "child", DependsOn: []string{"root"}}, {ID: "root", Kind: "check"},
		{ID: "alone"}, {ID: "absent"}, {ID: "browser", BrowserOnly: true},
	}
	complaints := withDependencies(checks, map[string]string{"grandchild": "", "child": "", "root": "wrong", "alone": ""})
	if passed, failed := tally(checks, complaints, "required"); len(passed) != 1 || passed[0] != "alone" || len(failed) != 3 {
		t.Fatalf("passed %v, failed %v", passed, failed)
	}
}
