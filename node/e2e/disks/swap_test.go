package disks

import (
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"

	"tiercache/node/e2e/rig"
)

// underLoad has clients ask for paths until the test ends. Its result waits for some more responses.
func underLoad(t *testing.T, n *rig.Node, paths []string) (awaitTraffic func()) {
	var responses atomic.Int64
	var clients sync.WaitGroup
	for range 4 {
		clients.Go(func() {
			for t.Context().Err() == nil && !t.Failed() {
				whole(t, n, paths[rand.IntN(len(paths))])
				responses.Add(1)
			}
		})
	}
	t.Cleanup(clients.Wait)
	return func() {
		goal := responses.Load() + 40
		rig.Eventually(t, "more answers", func() bool { return responses.Load() >= goal || t.Failed() })
	}
}

func mixed() []string {
	return slices.Concat(paths("a", 20, 1000), paths("b", 10, 100_000), paths("c", 2, 2<<20+1), paths("untagged", 1, 2<<20+1),
		paths("unsized", 1, 2<<20+1), paths("unsized-untagged", 1, 2<<20+1))
}

func TestUnmountAndMountUnderLoad(t *testing.T) {
	t.Parallel()
	dirs := []string{t.TempDir(), t.TempDir()}
	n := rig.Start(t, rig.Options{Config: withDisks(rig.StartOrigin(t, serveSized).Addr, "256MiB", dirs...)})
	awaitTraffic, rounds := underLoad(t, n, mixed()), 2
	if rig.Long() {
		rounds = 50
	}
	for range rounds {
		for _, dir := range dirs {
			awaitTraffic()
			command(t, n, "unmount", dir)
			if files := n.OpenFiles(); slices.ContainsFunc(files, func(name string) bool { return strings.HasPrefix(name, dir) }) {
				t.Fatalf("still open: %v", files)
			}
		}
		if statuses(n) != "Unmounted Unmounted" {
			t.Fatal(statuses(n))
		}
		for _, dir := range dirs {
			awaitTraffic()
			command(t, n, "mount", dir)
		}
	}
}

func TestSystemCanUnmountAnUnmountedDisk(t *testing.T) {
	t.Parallel()
	dir := smallFileSystem(t, "64m")
	n := rig.Start(t, rig.Options{Config: withDisks(rig.StartOrigin(t, serveSized).Addr, "48MiB", dir, t.TempDir())})
	awaitTraffic := underLoad(t, n, mixed())
	awaitTraffic()
	if unix.Unmount(dir, 0) == nil {
		t.Fatal("the node was not using the disk")
	}
	command(t, n, "umount", dir)
	must(t, unix.Unmount(dir, 0))
	awaitTraffic()
}

func TestOtherDisksKeepTheirObjectsAndRAMServesWithNone(t *testing.T) {
	t.Parallel()
	dirs, all := []string{t.TempDir(), t.TempDir()}, paths("a", 40, 1000)
	n := rig.Start(t, rig.Options{Config: withDisks(rig.StartOrigin(t, serveSized).Addr, "64MiB", dirs...)})
	expectAll(n, "TCP_MISS", all)
	var held [2][]string
	for _, path := range all {
		disk := 0
		if strings.HasPrefix(n.Stored(path)[0].LocalPath, dirs[1]) {
			disk = 1
		}
		held[disk] = append(held[disk], path)
	}
	command(t, n, "unmount", dirs[0])
	expectAll(n, "TCP_HIT", held[1])
	expectAll(n, "TCP_MISS", held[0])
	command(t, n, "unmount", dirs[1])
	all = append(all, pathOf("large", 2<<20))
	expectAll(n, "TCP_MISS", all)
	expectAll(n, "TCP_HIT", all)
	whole(t, n, pathOf("larger-than-ram", 20<<20))
}

func TestFailingDiskGoesInvalid(t *testing.T) {
	t.Parallel()
	dir := t.TempDir() + "/cache"
	n := rig.Start(t, rig.Options{Config: withDisks(rig.StartOrigin(t, serveSized).Addr, "64MiB", dir, t.TempDir())})
	must(t, os.RemoveAll(dir)) // no segment can be made there now
	awaitTraffic := underLoad(t, n, mixed())
	rig.Eventually(t, "the disk to go Invalid", func() bool { return statuses(n) == "Invalid Normal" })
	awaitTraffic()
	fresh := paths("fresh", 10, 1000)
	expectAll(n, "TCP_MISS", fresh)
	expectAll(n, "TCP_HIT", fresh)
	if command(t, n, "mount", dir); statuses(n) != "Normal Normal" {
		t.Fatal(statuses(n))
	}
}

func TestFullFileSystemGivesWholeAnswersAndCachingResumes(t *testing.T) {
	t.Parallel()
	dir := smallFileSystem(t, "8m")
	n := rig.New(t, rig.Options{Config: withDisks(rig.StartOrigin(t, serveSized).Addr, "1GiB", dir)})
	ballast := fill(t, dir)
	n.Start()
	askForAll := func() {
		for _, path := range slices.Concat(mixed(), []string{pathOf("huge", 12<<20), pathOf("untagged", 12<<20), pathOf("unsized", 12<<20)}, mixed()) {
			whole(t, n, path)
		}
	}
	askForAll() // with no room at all
	n.AwaitLog("the file system is full")
	noRoom := `tiercache_disk_no_room{path="` + dir + `"}`
	rig.Eventually(t, "the node reports it", func() bool { return n.Metric(noRoom) == 1 })
	if report := n.Admin("/monitoring/overview").Body; !strings.Contains(report, "is full") {
		t.Errorf("the overview hides it: %s", report)
	}
	must(t, os.Remove(ballast))
	rig.Eventually(t, "the disk is used again", func() bool { return n.Metric(noRoom) == 0 })
	askForAll() // with less than the disk's size

	must(t, unix.Mount("", dir, "", unix.MS_REMOUNT, "size=64m"))
	fresh := slices.Concat(paths("fresh", 5, 1000), paths("fresh", 1, 2<<20))
	expectAll(n, "TCP_MISS", fresh)
	n.Stop()
	n.Start()
	if expectAll(n, "TCP_HIT", fresh); strings.Contains(n.Log(), "invalid") {
		t.Fatal("the full disk was taken for a failing one")
	}
}
