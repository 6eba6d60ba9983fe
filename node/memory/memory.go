// Package memory paces the garbage collector for a heap that is mostly cache.
package memory

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// Go's default lets garbage grow as large as the live heap. That would double a
// full RAM tier, and collect a nearly empty one hundreds of times a second.
const (
	leastGarbage = 32 << 20
	leastPercent = 25
	smallestHeap = 4 << 20 // the runtime's own lower bound, which it scales too
)

// Pace sets the collector's target after every cycle from now on. GOGC, if set, stands instead.
func Pace() {
	if os.Getenv("GOGC") == "" {
		afterCycle(0)
	}
}

func afterCycle(previous int) {
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/stack:bytes"}}
	metrics.Read(live)
	percent := percentFor(live[0].Value.Uint64() + live[1].Value.Uint64())
	if percent != previous {
		debug.SetGCPercent(percent)
	}
	runtime.AddCleanup(new([32]byte), afterCycle, percent)
}

func percentFor(live uint64) int {
	return max(int(100*leastGarbage/max(live, smallestHeap)), leastPercent)
}
