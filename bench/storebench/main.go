// Storebench measures the store alone: miss ratios, scan resistance, write amplification, and RAM and time at scale.
package main

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"tiercache/store"
)

type settings struct {
	dir, traces string
	objects     []int
	objectSize  int
	diskSize    int64
}

func main() {
	var s settings
	only := flag.String("run", "misses,scan,writes,scale", "the parts to run")
	objects := flag.String("objects", "1000000,10000000", "scale: the numbers of objects")
	flag.StringVar(&s.dir, "dir", os.TempDir(), "where the disks are made; scale needs 500 bytes an object")
	flag.StringVar(&s.traces, "traces", "", "misses: a directory of traces (*.txt: a key a line; *.tsv: a column named url)")
	flag.IntVar(&s.objectSize, "object-size", 16<<10, "misses, scan: the size of every body")
	flag.Int64Var(&s.diskSize, "disk-size", 64<<20, "scan, writes: the disk's size")
	phase := flag.String("phase", "", "internal: one process of scale")
	flag.Parse()
	if err := run(s, *only, *objects, *phase); err != nil {
		fmt.Fprintln(os.Stderr, "storebench:", err)
		os.Exit(1)
	}
}

func run(s settings, only, objects, phase string) (err error) {
	for field := range strings.SplitSeq(objects, ",") {
		n, err := strconv.Atoi(field)
		if err != nil || n < 1000 {
			return fmt.Errorf("-objects: %q is not a number from 1000", field)
		}
		s.objects = append(s.objects, n)
	}
	if s.objectSize < 1 || s.objectSize > store.InlineLimit {
		return fmt.Errorf("-object-size must be from 1 to %d", store.InlineLimit)
	}
	if phase != "" {
		return runPhase(phase, s.dir, s.objects[0])
	}
	parts := map[string]func(settings) error{"misses": misses, "scan": scan, "writes": writes, "scale": scale}
	names := strings.Split(only, ",")
	if i := slices.IndexFunc(names, func(name string) bool { return parts[name] == nil }); i >= 0 {
		return fmt.Errorf("-run: there is no part %q", names[i])
	}
	s.dir, err = os.MkdirTemp(s.dir, "storebench")
	if err != nil {
		return err
	}
	defer os.RemoveAll(s.dir)
	for _, name := range names {
		if err := parts[name](s); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		fmt.Println()
	}
	return nil
}

// openStore gives the RAM tier the least it may have, so that the disk and the index are what is measured.
func openStore(dir string, size int64, files store.FS) (*store.Store, error) {
	o := store.DefaultOptions()
	o.Memory, o.Disks = store.MinMemory, []store.DiskOptions{{Path: dir, Size: size}}
	return store.Open(o, store.Env{FS: files})
}

var filler = strings.Repeat("x", store.ChunkLimit)

func keyOf(n int) store.Key { return store.Key{Group: "shop.example/products/" + strconv.Itoa(n)} }

func objectOf(n, size int) *store.Object {
	return &store.Object{Key: keyOf(n), Version: 1, Size: int64(size), Validated: 1 << 40, Body: filler[:size]}
}
