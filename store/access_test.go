package store

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"tiercache/ring/rendezvous"
)

func TestRAMHitAllocatesNothing(t *testing.T) {
	s, k := open(t, optionsFor(MinDiskSize, "/a"), Env{FS: newFakeFS()}), keyOf(0)
	putRange(t, s, 0, 1, 1000)
	must(t, s.Sync())
	hits := 0
	allocations := testing.AllocsPerRun(1000, func() {
		if _, _, found := s.Get(k); found {
			hits++
		}
	})
	if allocations != 0 || hits != 1001 {
		t.Fatalf("%v allocations a hit, %d hits", allocations, hits)
	}
}

func TestRewriteAndDeleteNeedTheVersionAndMarks(t *testing.T) {
	inFakeTime(t, func(t *testing.T, files *fakeFS) {
		s, o, other := open(t, optionsFor(MinDiskSize, "/a"), Env{FS: files}), numbered(1, 10), numbered(1, 10)
		must(t, s.Put(o, 2))
		other.Version++
		if s.Rewrite(other, 2, 0) || s.Rewrite(o, 0, 0) || s.Delete(o.Key, other.Version) || !s.Rewrite(o, 2, 4) {
			t.Fatal("the wrong change was taken")
		}
		if _, marks, _ := s.Get(o.Key); marks != 4 || !s.Delete(o.Key, o.Version) || s.Rewrite(o, 4, 0) {
			t.Fatalf("marks %d, or the deletion did not stand", marks)
		}
	})
}

func TestFailedPutTakesTheOldObjectWithIt(t *testing.T) {
	inFakeTime(t, func(t *testing.T, files *fakeFS) {
		s := open(t, optionsFor(MinDiskSize, "/a"), Env{FS: files})
		putRange(t, s, 0, 1, 10)
		if s.Put(&Object{Key: keyOf(0), Tags: []string{strings.Repeat("t", maxEntry)}}, 0) == nil {
			t.Fatal("an oversized entry was stored")
		}
		expectPresent(t, s, 0, 1, 0)
	})
}

func TestFreshnessDropsOldObjectsAtStart(t *testing.T) {
	inFakeTime(t, func(t *testing.T, files *fakeFS) {
		o := optionsFor(MinDiskSize, "/a")
		s := open(t, o, Env{FS: files})
		for n := range 10 {
			object := numbered(n, 10)
			object.Validated = time.Now().Add(-time.Duration(n) * time.Hour).UnixMilli()
			must(t, s.Put(object, 0))
		}
		must(t, s.Close())
		o.Freshness = 150 * time.Minute
		s = open(t, o, Env{FS: files})
		expectPresent(t, s, 0, 3, 3)
		expectPresent(t, s, 3, 10, 0)
	})
}

func TestBuffersSqueezeTheRAMTierAndEndInEmergency(t *testing.T) {
	inFakeTime(t, func(t *testing.T, files *fakeFS) {
		for _, emergency := range []bool{false, true} {
			o := optionsFor(64<<20, "/a")
			o.Memory, o.EmergencyMode = 8<<20, emergency
			s := open(t, o, Env{FS: files})
			putRange(t, s, 0, 400, 30_000)
			var lent [][]byte
			for b, granted := s.Buffer(ChunkLimit); granted; b, granted = s.Buffer(ChunkLimit) {
				lent = append(lent, b)
			}
			if now := s.Stats(); len(lent) != 4 || now.RAMBytes+now.BufferBytes > o.Memory || now.RAMObjects == 0 || s.Emergency() != emergency {
				t.Fatalf("%d buffers, emergency %v, %+v", len(lent), s.Emergency(), now)
			}
			if s.Release(lent[0]); s.Emergency() {
				t.Fatal("the mode outlasted the shortage")
			}
			must(t, s.Close())
		}
	})
}

func TestClosedStoreMissesAndStillLendsBuffers(t *testing.T) {
	inFakeTime(t, func(t *testing.T, files *fakeFS) {
		s := open(t, optionsFor(64<<20, "/a"), Env{FS: files})
		putRange(t, s, 0, 100, 20_000)
		must(t, s.Close())
		expectPresent(t, s, 0, 100, 0)
		if _, granted := s.Buffer(ChunkLimit); !granted || s.Put(numbered(0, 1), 0) == nil || s.Mount("/a") == nil {
			t.Fatal("a closed store refused a buffer, or took an object or a disk")
		}
	})
}

func TestScanLeavesTheHotSetAndWritesStayBounded(t *testing.T) {
	inFakeTime(t, func(t *testing.T, files *fakeFS) {
		const size, body, capacity = 4 << 20, 8 << 10, 512
		s := open(t, optionsFor(size, "/a"), Env{FS: files})
		putRange(t, s, 0, capacity/2, body)
		expectPresent(t, s, 0, capacity/2, capacity/2)
		putRange(t, s, capacity, 3*capacity, body)
		if left := present(t, s, 0, capacity/2); left < capacity/2*9/10 {
			t.Fatalf("%d of %d hot objects are left", left, capacity/2)
		}
		for n := 3 * capacity; n < 11*capacity; n++ { // each asks to be carried over
			putRange(t, s, n, n+1, body)
			present(t, s, n, n+1)
			present(t, s, n, n+1)
		}
		must(t, s.Close())
		const stored = (capacity/2 + 10*capacity) * body
		if written := s.Stats().BytesWritten; files.peak > size || written > stored*3/2 {
			t.Fatalf("the disk reached %d bytes, and %d were written", files.peak, written)
		}
	})
}

func TestIndexAgreesWithAMap(t *testing.T) {
	t.Parallel()
	random, want := rand.New(rand.NewPCG(1, 1)), map[uint64]slot{}
	var table shard
	defer table.free()
	for step := range 60_000 {
		hash := rendezvous.Mix(random.Uint64N(1 + uint64(step)/20))
		switch hash % 16 {
		case 0:
			hash |= groupBits | 0xFFFFFF00 // a crowd that wraps round the end of both tables
		case 1, 2:
			hash &^= 0xFFFFF0 << 40 // groups around the size that overflows
		}
		if step%50 == 0 {
			expectGroup(t, &table, want, hash)
		}
		if got := table.find(hash); (got == nil) != (want[hash] == slot{}) || got != nil && *got != want[hash] {
			t.Fatalf("step %d: found %v, want %v", step, got, want[hash])
		}
		if random.IntN(3) == 0 {
			table.remove(hash)
			delete(want, hash)
		} else {
			want[hash] = slot{uint32(hash), uint32(hash >> 32), place{1, uint32(step)}, 1<<8 | random.Uint32N(256)}
			table.set(want[hash])
		}
		if step%5000 == 0 {
			table.resize(8 * table.used)
			table.trim()
		}
		if used := table.used + table.overflow.used; used != len(want) {
			t.Fatalf("step %d: %d slots are used, want %d", step, used, len(want))
		}
	}
	var counts slotCounts
	table.addCounts(&counts)
	if objects := len(table.selected(func(s *slot) bool { return !s.isChunk() })); counts.objects != objects || table.mapped == nil || table.overflow.used == 0 {
		t.Fatalf("%d objects are counted of %d; mapped: %v; %d overflow", counts.objects, objects, table.mapped != nil, table.overflow.used)
	}
}

func expectGroup(t *testing.T, table *shard, all map[uint64]slot, hash uint64) {
	t.Helper()
	var want []uint64
	for other, s := range all {
		if other>>40 == hash>>40 && !s.isChunk() {
			want = append(want, other)
		}
	}
	slices.Sort(want)
	if got := slices.Sorted(slices.Values(table.group(hash))); !slices.Equal(got, want) {
		t.Fatalf("the group of %x is %x, want %x", hash, got, want)
	}
}
