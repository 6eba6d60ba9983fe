package store

import (
	"math/rand/v2"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

// reopened returns a store whose objects 0 to 99, each with a chunk, are on disk alone.
func reopened(t *testing.T, files *fakeFS, o Options) *Store {
	s := open(t, o, Env{FS: files})
	putRange(t, s, 0, 100, 100)
	for n := range 100 {
		must(t, s.PutChunk(keyOf(n), 1, 0, []byte("chunk")))
	}
	must(t, s.Close())
	return open(t, o, Env{FS: files})
}

func chunksPresent(s *Store, from, to int) (count int) {
	for n := from; n < to; n++ {
		if got, _ := chunkBytes(s, keyOf(n), 1, 0); got == "chunk" {
			count++
		}
	}
	return count
}

func expectBlameless(t *testing.T, s *Store) {
	t.Helper()
	if d := s.Disks()[0]; d.Status != Normal || d.Errors != 0 {
		t.Fatalf("%+v", d)
	}
}

// whileReadsFail runs a test for each way in which a sound record can be unreadable.
func whileReadsFail(t *testing.T, test func(t *testing.T, files *fakeFS, begin func() (end func()))) {
	for name, cause := range map[string]error{"slow": nil, "no memory": syscall.ENOMEM, "timed out": syscall.ETIMEDOUT} {
		t.Run(name, func(t *testing.T) {
			inFakeTime(t, func(t *testing.T, files *fakeFS) {
				test(t, files, func() func() {
					release := func() { files.setFault(nil) }
					if cause == nil {
						release = sync.OnceFunc(files.hang("read"))
					} else {
						files.failWith(cause, "/a", "read")
					}
					t.Cleanup(release)
					return func() { release(); settle() }
				})
			})
		})
	}
}

func TestShortageAtASyncIsRetriedAndBlamesNoDisk(t *testing.T) {
	for _, call := range []string{"create", "write", "sync", "syncdir"} {
		for _, shortage := range []error{syscall.EMFILE, syscall.ENFILE, syscall.ENOMEM} {
			t.Run(call+" "+shortage.Error(), func(t *testing.T) {
				inFakeTime(t, func(t *testing.T, files *fakeFS) {
					o := optionsFor(64<<20, "/a")
					s := open(t, o, Env{FS: files})
					files.failWith(shortage, "/a", call)
					putRange(t, s, 0, 100, 100)
					if s.Checkpoint(7) == nil || s.Position() != 0 {
						t.Fatal("a failed sync was taken for a good one")
					}
					time.Sleep(2 * syncInterval)
					expectBlameless(t, s)
					files.setFault(nil)
					must(t, s.Sync())
					if len(files.unsynced) != 0 {
						t.Fatal("the directory was not synced again")
					}
					expectPresent(t, open(t, o, Env{FS: files.cutPower(rand.New(rand.NewPCG(1, 1)))}), 0, 100, 100)
				})
			})
		}
	}
}

func TestShortageDuringEvictionCostsNoHotObject(t *testing.T) {
	for call, shortage := range map[string]error{"read": syscall.ENOMEM, "remove": syscall.ENOMEM, "syncdir": syscall.EMFILE} {
		t.Run(call, func(t *testing.T) {
			inFakeTime(t, func(t *testing.T, files *fakeFS) {
				s := open(t, optionsFor(MinDiskSize, "/a"), Env{FS: files})
				putRange(t, s, 0, 10, 1000)
				expectPresent(t, s, 0, 10, 10)
				settle()
				files.failWith(shortage, "/a", call)
				for n := 10; n < 1000; n++ {
					_ = s.Put(numbered(n, 1000), 0) // refused once the disk is full
				}
				if s.Checkpoint(7) == nil {
					t.Fatal("a checkpoint passed an eviction that was half done")
				}
				files.setFault(nil)
				settle()
				expectBlameless(t, s)
				expectPresent(t, s, 0, 10, 10)
				putRange(t, s, 1000, 1200, 1000)
			})
		})
	}
}

func TestUnreadableRecordsMissAndStay(t *testing.T) {
	whileReadsFail(t, func(t *testing.T, files *fakeFS, begin func() func()) {
		s := reopened(t, files, optionsFor(64<<20, "/a"))
		end := begin()
		expectPresent(t, s, 0, 50, 0)
		if chunksPresent(s, 0, 50) != 0 || s.Rewrite(numbered(50, 100), 0, 0) || len(s.Members(keyOf(51).Group)) != 0 {
			t.Fatal("a record was used unread")
		}
		end()
		expectPresent(t, s, 0, 100, 100)
		if left := chunksPresent(s, 0, 100); left != 100 {
			t.Fatalf("%d chunks are left", left)
		}
		expectBlameless(t, s)
	})
}

func TestUnreadableTargetOfAPurgeOrDeletionGoes(t *testing.T) {
	whileReadsFail(t, func(t *testing.T, files *fakeFS, begin func() func()) {
		o := optionsFor(64<<20, "/a")
		s := reopened(t, files, o)
		end := begin()
		s.SweepGroup(keyOf(0).Group, visitor{action: Action{Marks: 1}})
		s.Delete(keyOf(1), 1)
		end()
		expectPresent(t, s, 0, 2, 0)
		s = open(t, o, Env{FS: files.kill()})
		expectPresent(t, s, 0, 2, 0)
		expectPresent(t, s, 2, 100, 98)
	})
}

func TestSweepWaitsForWhatItCannotRead(t *testing.T) {
	whileReadsFail(t, func(t *testing.T, files *fakeFS, begin func() func()) {
		s := reopened(t, files, optionsFor(64<<20, "/a"))
		end := begin()
		var sweeping sync.WaitGroup
		sweeping.Go(func() {
			sweepAll(t, s, visitor{func(o *Object) bool { return o.Key == keyOf(7) }, Action{Marks: 1}})
		})
		time.Sleep(3 * readTimeout)
		end()
		sweeping.Wait()
		expectPresent(t, s, 0, 100, 100)
		if _, marks, _ := s.Get(keyOf(7)); marks != 1 {
			t.Fatal("the target is unmarked")
		}
	})
}

func TestSlowChecksOnOneDiskDelayNoOther(t *testing.T) {
	inFakeTime(t, func(t *testing.T, files *fakeFS) {
		s := reopened(t, files, optionsFor(64<<20, "/a", "/b"))
		var onDisk [2][]int
		for n := range 100 {
			disk := s.Members(keyOf(n).Group)[0].Disk
			onDisk[disk] = append(onDisk[disk], n)
		}
		defer files.hang("read /a")()
		for _, n := range onDisk[0][:3*verifiers] {
			go s.Chunk(keyOf(n), 1, 0)
		}
		synctest.Wait()
		began, n := time.Now(), onDisk[1][0]
		if chunksPresent(s, n, n+1) != 1 || time.Since(began) != 0 {
			t.Fatalf("the other disk's chunk missed, or waited %v", time.Since(began))
		}
	})
}

func TestMarksPastTheBacklogAreWrittenOnceTheDiskMoves(t *testing.T) {
	inFakeTime(t, func(t *testing.T, files *fakeFS) {
		o := optionsFor(1<<30, "/a")
		s := reopened(t, files, o)
		d, release := s.disks[0].Load(), sync.OnceFunc(files.hang("write"))
		defer release()
		absent := s.objectID(keyOf(100))
		for range backlogLimit / 32 {
			d.amend(&d.probation, kindDelete, 0, absent, place{})
		}
		s.SweepGroup(keyOf(0).Group, visitor{action: Action{Marks: 1}})
		s.Delete(keyOf(1), 1)
		d.mu.Lock()
		backlog := d.pendingBytes
		d.mu.Unlock()
		if s.Checkpoint(7) == nil || backlog > backlogLimit+2*tableBlockSize {
			t.Fatalf("a hung disk took a checkpoint, or %d bytes wait for it", backlog)
		}
		release()
		settle()
		expectBlameless(t, s)
		must(t, s.Checkpoint(7))
		s = open(t, o, Env{FS: files.kill()})
		expectPresent(t, s, 1, 2, 0)
		expectPresent(t, s, 2, 100, 98)
		if _, marks, _ := s.Get(keyOf(0)); marks != 1 || chunksPresent(s, 0, 100) != 100 {
			t.Fatalf("the marks are %d, or chunks were lost", marks)
		}
	})
}
