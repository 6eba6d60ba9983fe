package rollout

import (
	"strings"
	"testing"

	"tiercache/node/e2e/rig"
)

func TestAChildDoesNotRefillFromAnEntryThatOnlyItsOwnSettingsPurged(t *testing.T) {
	t.Parallel()
	const shopOnly, blogOnly, rest = "name: shop.test", "name: blog.test", "name: rest.test, default: on"
	type address struct{ host, target string }
	for name, c := range map[string]struct {
		parent, child    [3]string
		purged, namesake address // one key on the child, two on the parent
	}{
		"folded case":   {[3]string{shopOnly}, [3]string{shopOnly + ", key: {case_sensitive: off}"}, address{"shop.test", "/A"}, address{"shop.test", "/a"}},
		"dropped query": {[3]string{shopOnly}, [3]string{shopOnly + ", key: {apply_query_string: off}"}, address{"shop.test", "/a?v=1"}, address{"shop.test", "/a"}},
		"moved alias": {
			[3]string{shopOnly + ", aliases: [img.test]", blogOnly}, [3]string{shopOnly, blogOnly + ", aliases: [img.test]"},
			address{"img.test", "/a"}, address{"blog.test", "/a"},
		},
		"removed vhost": {[3]string{rest, blogOnly}, [3]string{rest}, address{"blog.test", "/a"}, address{"rest.test", "/a"}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := startSite(t, "v")
			file := func(vhosts [3]string) string {
				text := config()
				for _, v := range vhosts {
					if v != "" {
						text += s.vhost(v)
					}
				}
				return text
			}
			cluster := rig.StartCluster(t, 1, 1, rig.Options{Inside: true, Config: file(c.parent)})
			parent, child := cluster.Parents[0], cluster.Children[0]
			reload(t, child, file(c.child))
			parent.Get(c.namesake.target, "Host: "+c.namesake.host)
			s.version.Add(1)
			if parent.Invalidate("hardpurge?url=" + c.purged.host + c.purged.target).Partial {
				t.Fatal("the call is partial")
			}
			child.Get(c.namesake.target, "Host: "+c.namesake.host)
			if r := child.Get(c.purged.target, "Host: "+c.purged.host); !strings.HasPrefix(r.Body, "v1 ") {
				t.Fatalf("got %q (%s)", r.Body, r.Header.Get("Cache-Status"))
			}
		})
	}
}
