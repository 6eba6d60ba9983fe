package purge

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"tiercache/node/e2e/rig"
)

func TestAsyncCommandsHoldOnEveryNodeAtTheReply(t *testing.T) {
	t.Parallel()
	s := startShop(t)
	config := rig.Site(s.Addr, "purge: {no_target_status: 404, root_hard_purge: off}") + unhurried
	c := rig.StartCluster(t, 1, 0, rig.Options{Config: config})
	released := c.Prepare("child")
	released.Program = rig.ReleasedBinary(t)
	released.Launch()
	child := c.Add("child")
	for command, result := range map[string]string{"purge": refetched, "expire": confirmed, "hardpurge": miss} {
		for _, n := range []*rig.Node{child, released} {
			target := fmt.Sprintf("/%s/%s", command, n.Name)
			stock(n, target)
			r := c.Parents[0].CallAdmin(http.MethodPost, "/command/async/"+command, "url=shop.test"+target+"*")
			if e := envelopeOf(t, r); r.Status != http.StatusOK || e.Method != "async/"+command ||
				strings.Count(r.Body, `"Acked": true`) != 3 || strings.Contains(r.Body, "Count") || !strings.Contains(r.Body, `"Id"`) {
				t.Fatalf("%d %s", r.Status, r.Body)
			}
			n.Expect(target, result, "v1")
		}
	}
	released.Kill()
	for call, status := range map[string]int{"purge?tag=none": 202, "purge": 400, "hardpurge?url=shop.test/*": 403} {
		if r := child.Admin("/command/async/" + call); r.Status != status {
			t.Errorf("%s: %d %s", call, r.Status, r.Body)
		}
	}
}

func TestJournalAtItsSizeLimitWarnsOnce(t *testing.T) {
	t.Parallel()
	config := rig.Site(startShop(t).Addr) + "cluster: {purge_timeout: 30s, purge_journal_size: %s}\n"
	n := rig.Start(t, rig.Options{Config: fmt.Sprintf(config, "1GiB"), Inside: true})
	if r := n.Reload(fmt.Sprintf(config, "1MiB")); r.Status != http.StatusBadRequest || !strings.Contains(r.Body, "purge_journal_size") {
		t.Fatalf("%d %s", r.Status, r.Body)
	}
	n.Reload(fmt.Sprintf(config, "4MiB"))
	list := "url=shop.test/a"
	for i := range 100 {
		list += fmt.Sprint("|/", i, strings.Repeat("x", 4000))
	}
	for range 20 {
		n.CallAdmin(http.MethodPost, "/command/async/purge", list)
	}
	n.AwaitLog("holds less than cluster.purge_retention")
	rig.Eventually(t, "the journal is pruned", func() bool {
		return n.Metric("tiercache_purge_journal_bytes") <= 4<<20 && n.Metric("tiercache_purge_journal_overflows_total") > 1
	})
	if warnings := strings.Count(n.Log(), "holds less than"); warnings != 1 {
		t.Errorf("%d warnings", warnings)
	}
}
