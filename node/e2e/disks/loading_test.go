package disks

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"tiercache/node/e2e/rig"
	"tiercache/store"
	"tiercache/store/storetest"
)

// launchLoading restarts a node whose disks will not load until they are released.
func launchLoading(t *testing.T, n *rig.Node) *storetest.HeldFS {
	files := storetest.Hold(store.OS{})
	t.Cleanup(files.Release)
	n.FS = files
	n.Launch()
	return files
}

func TestMissesAreServedWhileTheDisksLoadSideBySide(t *testing.T) {
	t.Parallel()
	origin, a, b := rig.StartOrigin(t, serveSized), t.TempDir(), t.TempDir()
	n := rig.Start(t, rig.Options{Inside: true, Config: withDisks(origin.Addr, "64MiB", a, b) + "  emergency_mode: on\n"})
	old := append(paths("old", 40, 1000), pathOf("old", 3<<20))
	expectAll(n, "TCP_MISS", old)
	n.Stop()
	files := launchLoading(t, n)
	rig.Eventually(t, "both disks are being read", func() bool { return files.Reached(a) && files.Reached(b) })

	if r := n.Admin("/readyz"); r.Status != http.StatusServiceUnavailable || !strings.Contains(r.Body, "loading the disks") {
		t.Errorf("/readyz: %d %s", r.Status, r.Body)
	}
	if r := n.Admin("/healthz"); r.Status != http.StatusOK || statuses(n) != "Loading Loading" {
		t.Errorf("/healthz gives %d, and the disks are %s", r.Status, statuses(n))
	}
	expectAll(n, "TCP_MISS", old)
	var clients sync.WaitGroup
	for _, path := range append(paths("large", 12, 3<<20), pathOf("unsized", 3<<20), pathOf("small", 100)) {
		for range 3 {
			clients.Go(func() { whole(t, n, path) })
		}
	}
	clients.Wait()

	files.Release()
	n.AwaitReady()
	expectAll(n, "TCP_HIT", old)
	expectAll(n, "TCP_MISS", []string{pathOf("small", 100)})
	expectAll(n, "TCP_HIT", []string{pathOf("small", 100)})
	n.AwaitLog("the disks have loaded")
	if log := n.Log(); strings.Contains(log, "Emergency") || strings.Contains(log, `"error"`) || strings.Contains(log, " ERR ") {
		t.Error("the log reports trouble")
	}
}

func TestPurgesDuringTheLoadHold(t *testing.T) {
	t.Parallel()
	for _, ending := range []string{"loaded", "stopped", "killed"} {
		t.Run(ending, func(t *testing.T) {
			t.Parallel()
			var version atomic.Value
			version.Store("v1")
			origin := rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) {
				w.Header().Set("Cache-Control", "max-age=3600")
				w.Header().Set("Surrogate-Key", strings.Trim(r.URL.Path, "/"))
				_, _ = w.Write([]byte(version.Load().(string)))
			})
			options := rig.Options{Inside: true, Config: rig.Site(origin.Addr) + "cluster: {purge_timeout: 500ms}\n"}
			n := rig.Start(t, options)
			purged := []string{"/earlier", "/url", "/tagged", "/dir/a", "/written"}
			for _, path := range append(purged, "/kept") {
				n.Expect(path, "TCP_MISS", "v1")
			}
			n.Stop()
			version.Store("v2")

			// This purge is in the journal alone when the next run begins.
			files := launchLoading(t, n)
			n.Invalidate("purge?url=" + rig.Host + "/earlier")
			stopLoading(t, n, files)

			files = launchLoading(t, n)
			for _, call := range []string{"purge?url=" + rig.Host + "/url", "purge?tag=tagged", "hardpurge?url=" + rig.Host + "/dir/*"} {
				report := n.Invalidate(call)
				rig.Eventually(t, "the journal syncs within the short timeout", func() bool {
					if report.Partial {
						report = n.Invalidate(call)
					}
					return !report.Partial
				})
				if !report.Incomplete {
					t.Errorf("%s: %+v", call, report)
				}
			}
			if r := n.Try(http.MethodPut, "/written", "x"); r.Status != http.StatusOK {
				t.Fatalf("the write: %d %v", r.Status, r.Err)
			}
			rig.Eventually(t, "an acknowledgement covers the write", func() bool { return !n.Invalidate("purge?url=" + rig.Host + "/none").Partial })

			switch ending {
			case "loaded":
				files.Release()
				n.AwaitReady()
			case "stopped":
				stopLoading(t, n, files)
				n.Start()
			case "killed": // which leaves the files as they are now
				heir := rig.New(t, options)
				for _, dir := range []string{"journal", "cache"} {
					must(t, os.CopyFS(filepath.Join(heir.DataDir(), dir), os.DirFS(filepath.Join(n.DataDir(), dir))))
				}
				files.Release()
				n = heir
				n.Start()
			}
			for _, path := range purged {
				if r := n.Get(path); r.Body != "v2" {
					t.Errorf("%s: %s %s", path, r.Result(), r.Body)
				}
			}
			n.Expect("/kept", "TCP_HIT", "v1")
		})
	}
}

// stopLoading stops a node whose reads hang, and waits until its disk is free for the next run in this process.
func stopLoading(t *testing.T, n *rig.Node, files *storetest.HeldFS) {
	n.Stop()
	files.Release()
	rig.Eventually(t, "the disk is unlocked", func() bool {
		lock, err := store.OS{}.Lock(filepath.Join(n.DataDir(), "cache", "tiercache.lock"))
		return err == nil && lock.Close() == nil
	})
}
