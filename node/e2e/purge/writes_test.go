package purge

import (
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"tiercache/node/e2e/rig"
)

func TestWhatAWriteInvalidatedStaysSoAfterACrash(t *testing.T) {
	t.Parallel()
	s := startShop(t)
	n := rig.Start(t, rig.Options{Config: rig.Site(s.Addr)})
	stock(n, "/written", "/kept")
	n.Stop()
	// A crash would lose the marks and keep the journal. Putting the disk back does the same.
	disk := filepath.Join(n.DataDir(), "cache")
	unmarked := copyOf(t, disk)
	n.Start()
	s.publish()
	if r := n.Try(http.MethodPut, "/written", "x"); r.Status != http.StatusOK {
		t.Fatalf("the write: %d %v", r.Status, r.Err)
	}
	n.Stop()
	check(t, os.RemoveAll(disk))
	check(t, os.CopyFS(disk, os.DirFS(unmarked)))
	n.Start()
	n.Expect("/written", refetched, "v2")
	n.Expect("/kept", hit, "v1")
}
