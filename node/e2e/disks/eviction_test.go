package disks

import (
	"fmt"
	"strings"
	"testing"

	"tiercache/node/e2e/rig"
)

func TestBodiesThatAreAskedForOnceDoNotOutliveTheirHeads(t *testing.T) {
	t.Parallel()
	const size, room = 200_000, (16 << 20) / 200_000
	n := rig.Start(t, rig.Options{Config: withDisks(rig.StartOrigin(t, serveSized).Addr, "16MiB", t.TempDir())})
	expectAll(n, "TCP_MISS", paths("once", 2*room, size))
	var objects int
	_, metric, _ := strings.Cut(n.Admin("/metrics").Body, "\ntiercache_store_objects ")
	if _, err := fmt.Sscan(metric, &objects); err != nil || objects < room*3/4 {
		t.Errorf("a disk with room for %d objects holds %d (%v)", room, objects, err)
	}
}
