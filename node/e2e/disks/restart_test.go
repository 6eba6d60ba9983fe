package disks

import (
	"bytes"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

func TestKillKeepsWhatWasStoredASecondEarlier(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, serveSized)
	n := rig.Start(t, rig.Options{Config: withDisks(origin.Addr, "1GiB", t.TempDir(), t.TempDir())})
	old := slices.Concat(paths("a", 100, 1000), paths("b", 5, 100_000), paths("c", 1, 3<<20+1), paths("d", 1, 0))
	expectAll(n, "TCP_MISS", old)
	var newest []string
	var load sync.WaitGroup
	load.Go(func() {
		for _, path := range paths("newest", 300, 40_000) {
			if newest = append(newest, path); n.Try(http.MethodGet, path, "").Err != nil {
				return
			}
			time.Sleep(5 * time.Millisecond) // spreads the writes across the kill
		}
	})
	time.Sleep(time.Second) // the promise itself
	n.Kill()
	load.Wait()
	n.Start()
	expectAll(n, "TCP_HIT", old)
	for _, path := range newest {
		whole(t, n, path)
	}
}

// overwriteLast damages the end of a body. Bodies share their bytes, so it looks for the key and then the last chunk's start.
func overwriteLast(t *testing.T, dir, path string) {
	body := bodyOf(path)
	last := body[(len(body)-1)&^(1<<20-1):]
	for _, name := range segments(t, dir) {
		data, err := os.ReadFile(name)
		must(t, err)
		for at := 0; ; at++ {
			key := bytes.Index(data[at:], []byte(path))
			if key < 0 {
				break
			}
			at += key
			if start := bytes.Index(data[at:min(at+600, len(data))], []byte(last[:32])); start >= 0 {
				copy(data[at+start+len(last)-20:], "overwritten")
				must(t, os.WriteFile(name, data, 0o600))
				return
			}
		}
	}
	t.Fatalf("%s is not on the disk", path)
}

func TestOverwrittenBytesCostOnlyTheirObjects(t *testing.T) {
	t.Parallel()
	origin, dir := rig.StartOrigin(t, serveSized), t.TempDir()
	n := rig.Start(t, rig.Options{Config: withDisks(origin.Addr, "1GiB", dir)})
	sound := slices.Concat(paths("sound", 20, 1000), paths("sound", 1, 2<<20))
	damaged := []string{pathOf("a", 1000), pathOf("b", 100_000), pathOf("c", 3<<20), pathOf("d", 10<<20), pathOf("untagged", 10<<20)}
	expectAll(n, "TCP_MISS", slices.Concat(sound[:10], damaged, sound[10:]))
	n.Stop()
	for _, path := range damaged {
		overwriteLast(t, dir, path)
	}
	n.Start()
	expectAll(n, "TCP_HIT", sound)
	for _, path := range damaged {
		if whole(t, n, path); origin.Count(path) != 2 {
			t.Errorf("%s was fetched %d times", path, origin.Count(path))
		}
		whole(t, n, path)
	}
	expectAll(n, "TCP_HIT", damaged)
}

func TestSegmentsCutShortUnderARunningNode(t *testing.T) {
	t.Parallel()
	origin, dir := rig.StartOrigin(t, serveSized), t.TempDir()
	n := rig.Start(t, rig.Options{Config: withDisks(origin.Addr, "1GiB", dir)})
	all := slices.Concat(paths("a", 10, 1000), paths("b", 3, 2<<20))
	expectAll(n, "TCP_MISS", all)
	n.Stop()
	n.Start()
	expectAll(n, "TCP_HIT", all[10:]) // their chunks now count as checked
	for _, name := range segments(t, dir) {
		must(t, os.Truncate(name, 4096))
	}
	for _, path := range all {
		whole(t, n, path)
	}
}

func TestLostDataDirRevivesNothingPurged(t *testing.T) {
	t.Parallel()
	origin, dir, backup := rig.StartOrigin(t, serveSized), t.TempDir(), t.TempDir()
	n, all := rig.Start(t, rig.Options{Config: withDisks(origin.Addr, "64MiB", dir)}), paths("a", 3, 1000)
	restore := func() {
		n.Stop()
		must(t, os.RemoveAll(dir))
		must(t, os.CopyFS(dir, os.DirFS(backup)))
	}
	expectAll(n, "TCP_MISS", all)
	n.Stop()
	must(t, os.CopyFS(backup, os.DirFS(dir)))
	n.Start()
	n.Invalidate("hardpurge?url=" + rig.Host + all[0])

	// The journal brings a disk from before the purge up to date.
	restore()
	n.Start()
	expectAll(n, "TCP_MISS", all[:1])
	expectAll(n, "TCP_HIT", all[1:])

	restore()
	must(t, os.RemoveAll(n.DataDir()))
	n.Start()
	n.AwaitLog("the disk starts empty")
	expectAll(n, "TCP_MISS", all)
}

func TestSecondProcessOnADirectoryIsRefused(t *testing.T) {
	t.Parallel()
	origin, dir := rig.StartOrigin(t, serveSized), t.TempDir()
	options := rig.Options{Config: withDisks(origin.Addr, "64MiB", dir)}
	first, second, all := rig.Start(t, options), rig.New(t, options), paths("a", 2, 100_000)
	expectAll(first, "TCP_MISS", all)
	second.Launch()
	if second.ExitCode() == 0 || !strings.Contains(second.Log(), dir+": another process is using it") {
		t.Fatalf("the second process said: %s", second.Log())
	}
	first.Stop()
	first.Start()
	expectAll(first, "TCP_HIT", all)
}
