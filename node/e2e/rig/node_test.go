package rig

import (
	"net/http"
	"runtime"
	"testing"
)

func TestMain(m *testing.M) { Main(m) }

func liveHeap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestStoppedNodesHoldNoMemory(t *testing.T) {
	origin := StartOrigin(t, func(http.ResponseWriter, *http.Request) {})
	before := liveHeap()
	cluster := StartCluster(t, 2, 2, Options{Inside: true, Config: Site(origin.Addr)})
	for _, n := range cluster.Children {
		n.Expect("/"+n.Name, "TCP_MISS", "")
	}
	ofOne := (liveHeap() - before) / int64(len(cluster.Nodes()))
	for _, n := range cluster.Nodes() {
		n.Stop()
	}
	Eventually(t, "the nodes' memory is free", func() bool { return liveHeap()-before < ofOne/2 })
	runtime.KeepAlive(cluster)
}
