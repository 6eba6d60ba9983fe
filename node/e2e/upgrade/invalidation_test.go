package upgrade

import (
	"testing"

	"tiercache/node/e2e/rig"
)

// invalidation is one command with one kind of target, and the objects that it names.
type invalidation struct {
	call    string
	targets []string
	changes bool   // the objects change at the origin first
	result  string // of the next request for each
}

// invalidations pairs every command with a URL, a pattern and a tag. Each pair has a directory of its own, which begins with prefix.
func invalidations(prefix string) []invalidation {
	var all []invalidation
	for command, result := range map[string]string{"purge": "TCP_REF_MISS", "expire": "TCP_REFRESH_HIT", "hardpurge": "TCP_MISS"} {
		for _, kind := range []string{"url", "pattern", "tag"} {
			dir := "/" + prefix + "-" + command + "-" + kind
			inline, chunked := dir+"/a", dir+"/b.chunked"
			parameters := map[string]string{
				"url":     "url=" + rig.Host + inline + "|" + chunked,
				"pattern": "url=" + rig.Host + dir + "/*",
				"tag":     "tag=" + tagOf(inline),
			}[kind]
			all = append(all, invalidation{command + "?" + parameters, []string{inline, chunked}, command != "expire", result})
		}
	}
	return all
}

func (i invalidation) fill(s *site, n *rig.Node) {
	for _, target := range i.targets {
		s.expect(n, "TCP_MISS", target)
	}
}

// issue makes the call through a node. So many nodes must acknowledge it, and each must have had the objects.
func (i invalidation) issue(t *testing.T, s *site, through *rig.Node, nodes int) {
	t.Helper()
	if i.changes {
		for _, target := range i.targets {
			s.change(target)
		}
	}
	report := through.Invalidate(i.call)
	if report.Partial || len(report.Nodes) != nodes || int(report.Count) != nodes*len(i.targets) {
		t.Errorf("%s through %s: %+v, want %d objects on each of %d nodes", i.call, through.Name, report, len(i.targets), nodes)
	}
}

func (i invalidation) expectInForce(t *testing.T, s *site, n *rig.Node) {
	t.Helper()
	for _, target := range i.targets {
		s.expect(n, i.result, target)
		s.expect(n, "TCP_HIT", target)
		s.expectRequests(t, target, 2)
	}
}
