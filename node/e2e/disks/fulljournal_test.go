package disks

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"tiercache/node/e2e/rig"
)

// sharingAFileSystem starts a node whose data_dir and oversized disk are on one small tmpfs. The mount is seen
// only by the test's goroutine and the processes that it starts.
func sharingAFileSystem(t *testing.T) (n *rig.Node, dir string) {
	program := rig.Binary(t)
	runtime.LockOSThread() // for good, so that the namespace ends with the thread
	if err := unix.Unshare(unix.CLONE_NEWNS); err != nil {
		t.Skipf("cannot make a mount namespace: %v", err)
	}
	must(t, unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""))
	dir = smallFileSystem(t, "16m")
	config := withDisks(rig.StartOrigin(t, serveSized).Addr, "32MiB", dir+"/cache") + "cluster: {purge_timeout: 30s}\n"
	return rig.Start(t, rig.Options{Program: program, Config: config, Env: []string{"TIERCACHE_DATA_DIR=" + dir}}), dir
}

func TestNodeMakesRoomToStartAndUndoesNoPurge(t *testing.T) {
	t.Parallel()
	n, dir := sharingAFileSystem(t)
	all := paths("a", 300, 30000)
	expectAll(n, "TCP_MISS", all)
	n.Invalidate("hardpurge?url=shop.test/30000/a*0")
	n.Stop()
	must(t, os.RemoveAll(filepath.Join(dir, "journal.reserve"))) // as the first release leaves it
	fill(t, dir)
	n.Start()
	for i := 0; i < len(all); i += 10 {
		if len(n.Stored(all[i])) > 0 {
			t.Errorf("%s is back", all[i])
		}
	}
	if len(n.Stored(all[1])) > 0 {
		t.Error("the oldest object was kept")
	}
	expectAll(n, "TCP_HIT", all[291:])
}

func TestStoreCannotCrowdOutTheJournal(t *testing.T) {
	t.Parallel()
	n, dir := sharingAFileSystem(t)
	expectAll(n, "TCP_MISS", paths("a", 40, 500_000))
	n.AwaitLog("the file system is full")
	fill(t, dir)
	for round := range 12 { // more than the reserve holds
		list := "url=shop.test/a"
		for i := range 60 {
			list += fmt.Sprintf("|/%d/%d/%s", round, i, strings.Repeat("x", 4000))
		}
		if r := n.CallAdmin(http.MethodPost, "/command/purge", list); r.Status != http.StatusOK {
			t.Fatalf("call %d: %d %s", round, r.Status, r.Body)
		}
		whole(t, n, pathOf(fmt.Sprint("b", round), 500_000))
	}
	rig.Eventually(t, "the reserve is whole again", func() bool {
		info, err := os.Stat(filepath.Join(dir, "journal.reserve"))
		return err == nil && info.Size() >= 2<<20
	})
}
