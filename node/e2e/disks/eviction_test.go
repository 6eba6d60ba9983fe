package disks

import (
	"testing"

	"tiercache/node/e2e/rig"
)

func TestBodiesThatAreAskedForOnceDoNotOutliveTheirHeads(t *testing.T) {
	t.Parallel()
	const size, room = 200_000, (16 << 20) / 200_000
	n := rig.Start(t, rig.Options{Config: withDisks(rig.StartOrigin(t, serveSized).Addr, "16MiB", t.TempDir())})
	expectAll(n, "TCP_MISS", paths("once", 2*room, size))
	if objects := int(n.Metric("tiercache_store_objects")); objects < room*3/4 {
		t.Errorf("a disk with room for %d objects holds %d", room, objects)
	}
}
