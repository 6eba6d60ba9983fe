package history

import (
	"testing"

	"tiercache/tier/purge"
)

const none offence = ""

type verdicts struct {
	*checker
	t *testing.T
}

func newVerdicts(t *testing.T, nodes ...string) verdicts {
	c := newChecker()
	for _, name := range nodes {
		c.add(name)
	}
	return verdicts{c, t}
}

func (v verdicts) expect(what string, want offence, after func(body, how string), body string) {
	v.t.Helper()
	got, before := none, len(v.found())
	after(body, "")
	if found := v.found(); len(found) > before {
		got = found[before].offence
	}
	if got != want {
		v.t.Errorf("%s: got %q, want %q", what, got, want)
	}
}

func (s *settings) body(a address, version int64) string {
	return bodyOf(a.object, s.resolve(a), version)
}

func ackedBy(names ...string) (report purge.Report) {
	for _, name := range names {
		report.Nodes = append(report.Nodes, purge.NodeReport{Name: name, Acked: true})
	}
	return report
}

func TestCheckerHoldsNodesToTheirWord(t *testing.T) {
	v := newVerdicts(t, "a", "b", "c", "d")
	first, second := address{shopHost, 1, plain}, address{shopHost, 2, plain}
	early := v.before("a", first)
	v.setDown("c", true)
	v.setDown("d", true)
	partial := ackedBy("a")
	partial.Nodes = append(partial.Nodes, purge.NodeReport{Name: "b"})
	v.returned("first", change{first: 5}, partial)
	v.returned("second", change{second: 5}, ackedBy("a", "b"))

	v.expect("a request from before the call", none, early, usual.body(first, 4))
	v.expect("old content after an acknowledgement", oldContent, v.before("a", first), usual.body(first, 4))
	v.expect("new content", none, v.before("a", first), usual.body(first, 5))
	v.expect("a node that did not acknowledge", none, v.before("b", first), usual.body(first, 4))
	v.expect("a down node that may not find out", none, v.before("c", first), usual.body(first, 4))
	v.expect("a down node that must find out", oldContent, v.before("c", second), usual.body(second, 4))
	v.expect("another that is down with it", oldContent, v.before("d", second), usual.body(second, 4))
	v.expect("another object's body", wrongKey, v.before("a", first), usual.body(second, 9))
	v.expect("a body cut short", damagedBody, v.before("a", first), usual.body(first, 5)[:50])
}

func TestCheckerGoesByTheSettingsThatARequestMayHaveMet(t *testing.T) {
	for changed, wrong := range map[*settings]offence{
		foldedCase: wrongKey, droppedQuery: wrongKey, ignoredParam: wrongKey, movedAlias: wrongSite, removedVhost: wrongSite,
	} {
		t.Run(changed.name, func(t *testing.T) {
			v, a := newVerdicts(t, "a", "b"), changed.touches
			v.expect("before the reload", wrong, v.before("a", a), changed.body(a, 0))
			early := v.before("a", a)
			done := v.reconfiguring("a", changed)
			during := v.before("a", a)
			done()
			for _, s := range []*settings{usual, changed} {
				v.expect("in flight, with "+s.name, none, early, s.body(a, 0))
				v.expect("sent during the reload, with "+s.name, none, during, s.body(a, 0))
			}
			v.expect("the old key afterwards", wrong, v.before("a", a), usual.body(a, 0))
			v.expect("the new key afterwards", none, v.before("a", a), changed.body(a, 0))
			v.expect("another node's key", wrong, v.before("b", a), changed.body(a, 0))

			v.returned("call", change{a: 1}, ackedBy("a"))
			v.reconfiguring("a", usual)()
			v.expect("old content after the rollback", revivedContent, v.before("a", a), usual.body(a, 0))
		})
	}
}

func TestOnlyHostsThatNoSettingsPartAreAlwaysAliases(t *testing.T) {
	for _, host := range hosts {
		if got := alwaysAliases(shopHost, host); got != (host == shopHost || host == wwwHost) {
			t.Errorf("%s: %t", host, got)
		}
	}
}
