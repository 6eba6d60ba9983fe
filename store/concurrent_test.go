package store

import (
	"errors"
	"io/fs"
	"math/rand/v2"
	"path/filepath"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"

	"tiercache/store/bytesview"
)

// during repeats each chore in a goroutine of its own until work returns.
func during(work func(), chores ...func()) {
	var done atomic.Bool
	var running sync.WaitGroup
	defer running.Wait()
	defer done.Store(true)
	for _, chore := range chores {
		running.Go(func() {
			for !done.Load() {
				chore()
			}
		})
	}
	work()
}

// The visitor makes eviction carry the hot objects away in the middle of the sweep.
func TestSweepFindsWhatEvictionMovesUnderIt(t *testing.T) {
	inFakeTime(t, func(t *testing.T, files *fakeFS) {
		s := open(t, optionsFor(MinDiskSize, "/a"), Env{FS: files})
		putRange(t, s, 0, 100, 2000)
		expectPresent(t, s, 0, 100, 100)
		evict := sync.OnceFunc(func() {
			putRange(t, s, 100, 600, 2000)
			settle()
			expectPresent(t, s, 0, 100, 100)
		})
		sweepAll(t, s, visitor{func(*Object) bool { evict(); return true }, Action{Delete: true}})
		expectPresent(t, s, 0, 100, 0)
	})
}

func TestSweepMissesNothingBesideEvictionAndRewrites(t *testing.T) {
	t.Parallel()
	const hot = 30
	s := open(t, optionsFor(MinDiskSize, "/a"), Env{FS: newFakeFS()})
	cold, checked := hot, 0
	during(func() {
		for checked < 600 || s.Stats().Evicted < 1000 {
			putRange(t, s, 0, hot, 2000)
			sweepAll(t, s, visitor{action: Action{Marks: 1}})
			for n := range hot {
				if _, marks, found := s.Get(keyOf(n)); found && marks != 1 {
					t.Fatalf("the sweep missed object %d", n)
				} else if found {
					checked++
				}
			}
		}
	}, func() {
		cold++
		_ = s.Put(numbered(cold, 4000), 0) // a loaded machine may refuse it
	}, func() {
		if o, marks, found := s.Get(keyOf(rand.IntN(hot))); found {
			s.Rewrite(o, marks, marks)
		}
	})
}

func TestMountAndUnmountBesideReadsAndWrites(t *testing.T) {
	t.Parallel()
	files := newFakeFS()
	s := open(t, optionsFor(MinDiskSize, "/a", "/b"), Env{FS: files})
	var hits atomic.Int64
	use := func() {
		n := rand.IntN(200)
		_ = s.Put(numbered(n, 8000), 0) // a loaded machine may refuse it
		_ = s.PutChunk(keyOf(n), 1, 0, bytesview.Bytes(content(uint64(n), 5000)))
		n = rand.IntN(200)
		hits.Add(int64(present(t, s, n, n+1)))
		if got, found := chunkBytes(s, keyOf(n), 1, 0); found && got != content(uint64(n), 5000) {
			t.Errorf("the chunk of %d is wrong", n)
		}
	}
	swap := func(path string) {
		must(t, s.Unmount(path))
		must(t, s.Mount(path))
	}
	during(func() {
		for round := 0; round < 10 || hits.Load() < 300; round++ {
			must(t, s.Unmount("/a"))
			swap("/b")
			must(t, s.Mount("/a"))
		}
	}, use, use, func() { _ = s.Checkpoint(0); sweepAll(t, s, visitor{}); s.Stats() })
	must(t, s.Unmount("/a"))
	must(t, s.Unmount("/b"))
	files.with(func() {
		if files.handles != 0 || len(files.locks) != 0 || len(files.names) != 0 {
			t.Errorf("left: %d handles, %v, %v", files.handles, files.locks, files.names)
		}
	})
}

func TestCloseReturnsOnlyOnceNoReadHoldsTheFile(t *testing.T) {
	t.Parallel()
	created, err := OS{}.Create(filepath.Join(t.TempDir(), "file"))
	must(t, err)
	f, closed := created.(*osFile), make(chan error, 1)
	f.acquire()
	go func() { closed <- f.Close() }()
	for f.users.Load()&fileClosed == 0 {
		runtime.Gosched()
	}
	if _, err := f.ReadAt(make([]byte, 1), 0); !errors.Is(err, fs.ErrClosed) || len(closed) != 0 {
		t.Fatalf("a new read gave %v, or Close did not wait", err)
	}
	f.release()
	must(t, <-closed)
}
