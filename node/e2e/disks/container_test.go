package disks

import (
	"strings"
	"testing"
	"testing/fstest"

	"tiercache/node/e2e/rig"
)

func TestDefaultMemoryStaysInsideTheLimit(t *testing.T) {
	t.Parallel()
	const limit = 128 << 20
	n := rig.Start(t, rig.Options{Config: rig.Site(rig.StartOrigin(t, serveSized).Addr), Env: []string{"GOMEMLIMIT=128MiB"}})
	for _, path := range paths("a", limit/32000, 32000) {
		n.Get(path)
		n.Get(path) // a hit brings it into RAM
	}
	if held := n.Metric(`tiercache_store_memory_bytes{use="objects"}`); held > limit/3 || !rig.Race() && n.PeakRSS() > limit {
		t.Errorf("%.0f bytes of objects are in RAM, and RSS reached %d", held, n.PeakRSS())
	}
	if r := n.Admin("/conf/reload"); strings.Contains(r.Body, "store.memory") {
		t.Errorf("a reload takes the fitted value for a change: %s", r.Body)
	}
}

func TestMemoryThatWasSetStandsWithAWarning(t *testing.T) {
	t.Parallel()
	container := fstest.MapFS{
		"proc/self/cgroup":    {Data: []byte("0::/\n")},
		"proc/self/mountinfo": {Data: []byte("30 20 0:26 / /cg rw - cgroup2 cgroup2 rw\n")},
		"cg/memory.max":       {Data: []byte("268435456\n")},
	}
	for setting, want := range map[string]string{
		"":                          `"store.memory":"112MiB","limit":"256MiB"`,
		"store: {memory: 256MiB}\n": `"store.memory":"256MiB","limit":"256MiB","needed":"388MiB"`,
		"store: {memory: 128MiB}\n": "",
	} {
		n := rig.Start(t, rig.Options{Config: rig.Site(rig.StartOrigin(t, serveSized).Addr) + setting, Inside: true, Root: container})
		n.AwaitLog("started")
		if log := n.Log(); !strings.Contains(log, want) || want == "" && strings.Contains(log, "store.memory") {
			t.Errorf("with %q: %s", setting, log)
		}
	}
}
