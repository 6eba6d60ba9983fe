package store

import (
	"bytes"
	"hash/crc32"
	"maps"
	"math/rand/v2"
	"strings"
	"testing"

	"tiercache/store/bytesview"
)

// recordOf finds an object's record.
func recordOf(s *Store, k Key) (name string, from, to int) {
	i := s.objectID(k)
	t := &s.index[i.shard]
	t.mu.Lock()
	defer t.mu.Unlock()
	at := t.find(i.hash)
	g := s.segmentAt(at.place)
	return g.disk.pathOf(g.name()), int(at.offset), int(at.offset) + at.size()
}

func (f *fakeFS) flip(name string, from, to int) {
	f.with(func() {
		for i := range f.names[name].data[from:to] {
			f.names[name].data[from+i] ^= 0x55
		}
	})
}

func (f *fakeFS) copyOfAll() map[string][]byte {
	all := map[string][]byte{}
	f.with(func() {
		for name, n := range f.names {
			all[name] = bytes.Clone(n.data)
		}
	})
	return all
}

func TestDamageCostsOnlyTheRecordsItTouches(t *testing.T) {
	const objects = 40
	inFakeTime(t, func(t *testing.T, _ *fakeFS) {
		random, o := rand.New(rand.NewPCG(1, 1)), optionsFor(MinDiskSize, "/a")
		for round := range 240 {
			files := newFakeFS()
			s := open(t, o, Env{FS: files})
			putRange(t, s, 0, objects, 2000)
			name := []string{"/a/probation-0000000000000000.seg", "/a/probation-0000000000000001.seg"}[round%2]
			extents := map[int][2]int{}
			for n := range objects {
				if in, from, to := recordOf(s, keyOf(n)); in == name {
					extents[n] = [2]int{from, to}
				}
			}
			if settle(); round/2%2 == 0 {
				must(t, s.Close())
			}
			files = files.kill()
			s.Close()
			size := len(files.names[name].data)
			// The header and first checkpoint, anywhere, the table, the seal.
			from := []int{random.IntN(60), random.IntN(size), size - 1 - random.IntN(600), size - 1 - random.IntN(40)}[round/4%4]
			to := min(from+1<<random.IntN(13), size)
			files.flip(name, from, to)
			for range 2 {
				s = open(t, o, Env{FS: files})
				for n := range objects {
					if e, inFile := extents[n]; (present(t, s, n, n+1) == 0) != (inFile && from < e[1] && e[0] < to) {
						t.Fatalf("round %d: bytes %d to %d of %d were damaged, and object %d lies at %v", round, from, to, size, n, e)
					}
				}
				must(t, s.Close())
			}
		}
	})
}

func TestDamagedChunkIsDroppedEvenAfterItWasChecked(t *testing.T) {
	inFakeTime(t, func(t *testing.T, files *fakeFS) {
		s := open(t, optionsFor(64<<20, "/a"), Env{FS: files})
		for index := range 2 {
			must(t, s.PutChunk(keyOf(0), 1, index, bytesview.Bytes(content(uint64(index), ChunkLimit))))
		}
		settle()
		if got, _ := chunkBytes(s, keyOf(0), 1, 0); got != content(0, ChunkLimit) {
			t.Fatal("the chunk is wrong")
		}
		files.flip(files.segments("/a")[0], 5000, 5001)
		for range syncInterval / 1e9 {
			settle()
		}
		_, first := s.Chunk(keyOf(0), 1, 0)
		if second, _ := chunkBytes(s, keyOf(0), 1, 1); first || second != content(1, ChunkLimit) || s.Stats().Damaged != 1 {
			t.Fatalf("the damaged chunk is served: %v; %+v", first, s.Stats())
		}
	})
}

func TestSweepReadsObjectsWhereATableIsDamaged(t *testing.T) {
	inFakeTime(t, func(t *testing.T, files *fakeFS) {
		s := open(t, optionsFor(MinDiskSize, "/a"), Env{FS: files})
		putRange(t, s, 0, 100, 2000)
		settle()
		first := s.disks[0].Load().probation.segments[0]
		inTable := int(first.blocks[0].offset) + 100
		files.flip(files.segments("/a")[0], inTable, inTable+1)
		sweepAll(t, s, visitor{action: Action{Delete: true}})
		if expectPresent(t, s, 0, 100, 0); s.Stats().Damaged == 0 {
			t.Fatal("the damage missed the table")
		}
	})
}

// The deletion lies in the middle one of three segments, and later checkpoints claim it.
func TestLostDeletionLowersThePositionUntilThePurgeIsRepeated(t *testing.T) {
	for name, lose := range map[string]func(files *fakeFS, middle string){
		"removed":     func(files *fakeFS, middle string) { delete(files.names, middle) },
		"emptied":     func(files *fakeFS, middle string) { files.names[middle] = new(inode) },
		"overwritten": func(files *fakeFS, middle string) { clear(files.names[middle].data[headerSize:]) },
	} {
		t.Run(name, func(t *testing.T) {
			inFakeTime(t, func(t *testing.T, files *fakeFS) {
				run := func(journal, wantPosition uint64, do func(s *Store)) {
					t.Helper()
					s := open(t, optionsFor(MinDiskSize, "/a"), Env{FS: files, Position: journal})
					if s.Position() != wantPosition {
						t.Fatalf("the position is %d, want %d", s.Position(), wantPosition)
					}
					do(s)
					must(t, s.Close())
				}
				purge := func(s *Store) { s.Delete(keyOf(0), 0); must(t, s.Checkpoint(6)) }
				run(5, 5, func(s *Store) { putRange(t, s, 0, 2, 100) })
				run(6, 5, purge)
				run(6, 6, func(s *Store) { putRange(t, s, 2, 3, 100) })
				lose(files, files.segments("/a")[1])
				run(6, 5, func(*Store) {})
				run(6, 5, purge)
				run(6, 6, func(s *Store) { expectPresent(t, s, 0, 3, 2) })
			})
		})
	}
}

func TestMarkOfALostRecordDoesNotLandOnTheOneBefore(t *testing.T) {
	inFakeTime(t, func(t *testing.T, files *fakeFS) {
		o := optionsFor(MinDiskSize, "/a")
		s := open(t, o, Env{FS: files})
		must(t, s.Put(numbered(0, 100), 1))
		must(t, s.Put(numbered(0, 200), 0))
		name, from, to := recordOf(s, keyOf(0))
		sweepAll(t, s, visitor{action: Action{Marks: 2}})
		settle()
		files = files.kill()
		files.flip(name, from, to)
		expectPresent(t, open(t, o, Env{FS: files}), 0, 1, 0)
	})
}

func TestUnknownFormatIsRefusedAndUntouched(t *testing.T) {
	inFakeTime(t, func(t *testing.T, files *fakeFS) {
		o := optionsFor(MinDiskSize, "/a")
		s := open(t, o, Env{FS: files})
		putRange(t, s, 0, 100, 2000)
		must(t, s.Close())
		header := files.names[files.segments("/a")[1]].data
		le.PutUint32(header[8:], FormatVersion+1)
		le.PutUint32(header[12:], crc32.Checksum(header[:12], castagnoli))
		before := files.copyOfAll()
		_, err := Open(o, Env{FS: files, Identity: "another"})
		if err == nil || !strings.Contains(err.Error(), "format version 2") || !strings.Contains(err.Error(), "/a") {
			t.Fatalf("Open gave %v", err)
		}
		if !maps.EqualFunc(before, files.copyOfAll(), bytes.Equal) || files.handles != 0 {
			t.Fatal("the files were changed or left open")
		}
	})
}
