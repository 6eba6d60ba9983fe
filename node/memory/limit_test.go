package memory

import (
	"math"
	"runtime/debug"
	"testing"
	"testing/fstest"

	"tiercache/store"
	"tiercache/tier/units"
)

func TestLimitIsTheLowestThatApplies(t *testing.T) {
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(math.MaxInt64))
	const (
		v2     = "30 20 0:26 / /cg rw shared:4 - cgroup2 cgroup2 rw\n"
		v1     = "31 20 0:27 / /cpu rw - cgroup cgroup rw,cpu\n32 20 0:28 / /mem rw - cgroup cgroup rw,memory\n"
		docker = `32 20 0:28 /docker/a\040b /mem ro - cgroup cgroup rw,memory` + "\n"
		none   = "9223372036854771712\n"
	)
	for name, c := range map[string]struct {
		cgroup, mounts string
		files          map[string]string
		want           int64
	}{
		"no cgroups":        {},
		"v2 without limit":  {"0::/\n", v2, map[string]string{"cg/memory.max": "max\n"}, 0},
		"v2 in a namespace": {"0::/\n", v2, map[string]string{"cg/memory.max": "100\n"}, 100},
		"v2 nested":         {"0::/a/b\n", v2, map[string]string{"cg/a/b/memory.max": "300\n", "cg/a/memory.max": "200\n", "cg/c/memory.max": "1\n"}, 200},
		"v2 throttled":      {"0::/a\n", v2, map[string]string{"cg/a/memory.max": "300\n", "cg/a/memory.high": "250\n"}, 250},
		"v1 without limit":  {"4:memory:/\n", v1, map[string]string{"mem/memory.limit_in_bytes": none}, 0},
		"v1 beside v2":      {"4:memory:/a/b\n1:cpu:/c\n0::/\n", v1 + v2, map[string]string{"mem/a/b/memory.limit_in_bytes": none, "mem/a/memory.limit_in_bytes": "400\n", "mem/c/memory.limit_in_bytes": "1\n"}, 400},
		"v1 in a container": {"4:memory:/docker/a b\n", docker, map[string]string{"mem/memory.limit_in_bytes": "500\n"}, 500},
		"v1 above a mount":  {"4:memory:/docker/a b\n", docker, map[string]string{"mem/memory.stat": "rss 1\nhierarchical_memory_limit 600\ntotal_rss 1\n"}, 600},
		"another's mount":   {"4:memory:/docker/a bc\n", docker, map[string]string{"mem/memory.limit_in_bytes": "500\n"}, 0},
		"nonsense":          {"x\n0::/\n", "y - z\n" + v2, map[string]string{"cg/memory.max": "-1\n"}, 0},
	} {
		root := fstest.MapFS{"proc/self/cgroup": {Data: []byte(c.cgroup)}, "proc/self/mountinfo": {Data: []byte(c.mounts)}}
		for file, text := range c.files {
			root[file] = &fstest.MapFile{Data: []byte(text)}
		}
		if got, limited := Limit(root); limited != (c.want > 0) || limited && got != c.want {
			t.Errorf("%s: got %d, %t", name, got, limited)
		}
	}
	debug.SetMemoryLimit(units.GiB)
	if got, limited := Limit(fstest.MapFS{}); !limited || got != units.GiB {
		t.Errorf("GOMEMLIMIT: got %d, %t", got, limited)
	}
}

func TestFitKeepsTheDefaultWhereThereIsRoom(t *testing.T) {
	o := store.DefaultOptions()
	o.Disks = []store.DiskOptions{{Size: store.DefaultDiskSize}}
	for limit, want := range map[int64]int64{32: 4, 128: 35, 256: 112, 512: 256, 1 << 20: 256} {
		fitted := o
		fitted.Memory = Fit(o, limit*units.MiB)
		if fitted.Memory != want*units.MiB || (Footprint(fitted) > limit*units.MiB) != (limit == 32) {
			t.Errorf("under %d MiB: %d bytes, with a footprint of %d", limit, fitted.Memory, Footprint(fitted))
		}
	}
}
