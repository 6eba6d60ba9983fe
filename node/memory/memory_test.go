package memory

import (
	"runtime"
	"runtime/metrics"
	"testing"
	"time"
)

func TestTargetFollowsTheLiveHeap(t *testing.T) {
	t.Setenv("GOGC", "")
	await := func(what string, holds func(percent uint64) bool) {
		t.Helper()
		percent := []metrics.Sample{{Name: "/gc/gogc:percent"}}
		for deadline := time.Now().Add(30 * time.Second); ; {
			runtime.GC()
			if metrics.Read(percent); holds(percent[0].Value.Uint64()) {
				return
			}
			if time.Now().After(deadline) {
				t.Fatalf("%s: the target stays at %d%%", what, percent[0].Value.Uint64())
			}
		}
	}
	Pace()
	cache := make([]byte, 200<<20)
	await("a large heap", func(percent uint64) bool { return percent == leastPercent })
	runtime.KeepAlive(cache)
	await("a small heap", func(percent uint64) bool { return percent > 100 })
}
