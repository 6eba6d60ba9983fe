package conformance

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"tiercache/node/e2e/rig"
)

const passingFile = "testdata/passing.txt"

var update = flag.Bool("update", false, "rewrite "+passingFile+" from the run on one node")

var targets = []struct {
	kind         string
	least, total int
}{{"required", 140, 157}, {"optimal", 75, 86}, {"surrogate", 0, 17}}

// standardRequired is the least for the standard policy, which ignores most of a request's directives.
const standardRequired = 135

func TestMain(m *testing.M) { rig.Main(m) }

func TestConformance(t *testing.T) {
	s := installSuite(t)
	checks := s.catalogue(t)
	options := func(t *testing.T, policy string) rig.Options {
		return rig.Options{Inside: true, Config: fmt.Sprintf(
			"vhosts: [{name: %s, default: on, ttl: {policy: %s}, origin: {addresses: [%q], exclusion: 0}}]", rig.Host, policy, s.startOrigin(t))}
	}
	t.Run("one node", func(t *testing.T) {
		t.Parallel()
		grade(t, s, checks, rig.Start(t, options(t, "rfc9111")), *update)
	})
	t.Run("child and parent", func(t *testing.T) {
		t.Parallel()
		grade(t, s, checks, rig.StartCluster(t, 1, 1, options(t, "rfc9111")).Children[0], false)
	})
	// Not beside the others: the suite runs on real time, and three runs at once outlast its lifetimes.
	t.Run("standard, child and parent", func(t *testing.T) {
		front := rig.StartCluster(t, 1, 1, options(t, "standard")).Children[0]
		// As in grade, a loaded machine gets more than one run.
		for again := 0; score(t, checks, withDependencies(checks, s.run(t, front.Addr)), "required") < standardRequired; again++ {
			if again == 2 {
				t.Fatalf("want at least %d required tests", standardRequired)
			}
		}
	})
}

// score logs the results of every kind, and returns how many of one kind pass.
func score(t *testing.T, checks []check, complaints map[string]string, kind string) int {
	for _, target := range targets {
		passed, failed := tally(checks, complaints, target.kind)
		t.Logf("%s: %d of %d; failing: %v", target.kind, len(passed), target.total, failed)
	}
	passed, _ := tally(checks, complaints, kind)
	return len(passed)
}

func grade(t *testing.T, s suite, checks []check, front *rig.Node, record bool) {
	list, err := os.ReadFile(passingFile)
	must(t, err)
	expected := strings.Fields(string(list))
	regressions := func(complaints map[string]string) []string {
		return slices.DeleteFunc(slices.Clone(expected), func(id string) bool {
			complaint, known := complaints[id]
			return known && complaint == ""
		})
	}
	complaints := withDependencies(checks, s.run(t, front.Addr))
	// The suite runs on real time with lifetimes of a second or two, which a loaded machine can
	// outlast. The score is always that of one whole run.
	for again := 0; again < 2 && !record && len(regressions(complaints)) > 0; again++ {
		t.Logf("running the suite again, since these failed: %v", regressions(complaints))
		complaints = withDependencies(checks, s.run(t, front.Addr))
	}

	var passing []string
	for _, target := range targets {
		passed, failed := tally(checks, complaints, target.kind)
		report := fmt.Sprintf("%s: %d of %d", target.kind, len(passed), len(passed)+len(failed))
		for _, id := range failed {
			report += fmt.Sprintf("\n  %s: %s", id, complaints[id])
		}
		t.Log(report)
		if len(passed) < target.least || len(passed)+len(failed) != target.total {
			t.Errorf("want at least %d of %d %s tests", target.least, target.total, target.kind)
		}
		passing = append(passing, passed...)
	}
	if record {
		slices.Sort(passing)
		must(t, os.WriteFile(passingFile, []byte(strings.Join(passing, "\n")+"\n"), 0o600))
		return
	}
	for _, id := range regressions(complaints) {
		t.Errorf("%s no longer passes: %s", id, complaints[id])
	}
}
