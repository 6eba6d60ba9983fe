package store

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

func TestDiskThatTheJournalDoesNotCoverStartsEmpty(t *testing.T) {
	for name, c := range map[string]struct {
		env  Env
		kept int
	}{
		"vouched":          {Env{Identity: "one", Covers: func(p uint64) bool { return p == 7 }}, 10},
		"refused":          {Env{Identity: "one", Covers: func(uint64) bool { return false }}, 0},
		"another identity": {Env{Identity: "two"}, 0},
	} {
		t.Run(name, func(t *testing.T) {
			inFakeTime(t, func(t *testing.T, files *fakeFS) {
				o := optionsFor(MinDiskSize, "/a")
				s := open(t, o, Env{FS: files, Identity: "one"})
				putRange(t, s, 0, 10, 100)
				must(t, s.Checkpoint(7))
				must(t, s.Close())
				c.env.FS, c.env.Position = files, 9
				s = open(t, o, c.env)
				if expectPresent(t, s, 0, 10, c.kept); c.kept == 0 && (len(files.segments("/a")) != 0 || s.Position() != 9) {
					t.Fatalf("position %d, files %v", s.Position(), files.segments("/a"))
				}
			})
		})
	}
}

func TestDirectoryIsLockedAndForeignFilesStay(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	foreign := []string{"notes.txt", "main-1.seg", "main-000000000000000A.seg", "main-0000000000000001.seg.bak", "other-0000000000000001.seg"}
	for _, name := range foreign {
		must(t, os.WriteFile(filepath.Join(dir, name), []byte(name), 0o600))
	}
	o := optionsFor(MinDiskSize, dir)
	s := open(t, o, Env{})
	if _, err := Open(o, Env{}); !errors.Is(err, ErrLocked) {
		t.Fatalf("a second Open gave %v", err)
	}
	putRange(t, s, 0, 100, 20_000)
	must(t, s.Unmount(dir))
	other := open(t, o, Env{Identity: "another"})
	if err := s.Mount(dir); !errors.Is(err, ErrLocked) {
		t.Fatalf("Mount gave %v", err)
	}
	must(t, other.Close())
	for _, name := range foreign {
		if text, err := os.ReadFile(filepath.Join(dir, name)); string(text) != name {
			t.Fatalf("%s: %q, %v", name, text, err)
		}
	}
}

func TestUnmountForgetsOneDiskAndSharesFollowSizes(t *testing.T) {
	inFakeTime(t, func(t *testing.T, files *fakeFS) {
		o := optionsFor(4<<20, "/a", "/b")
		o.Disks[1].Size *= 3
		s := open(t, o, Env{FS: files})
		putRange(t, s, 0, 2000, 100)
		must(t, s.Unmount("/a/"))
		kept := present(t, s, 0, 2000)
		if kept < 1400 || kept > 1600 || statuses(s) != "[Unmounted Normal]" || len(files.segments("/a")) != 0 {
			t.Fatalf("%d objects are left; %s", kept, statuses(s))
		}
		must(t, s.Mount("/a"))
		must(t, s.Mount("/b"))
		if expectPresent(t, s, 0, 2000, kept); s.Mount("/c") == nil || s.Unmount("/c") == nil || statuses(s) != "[Normal Normal]" {
			t.Fatal("an unknown disk was accepted, or a known one is out")
		}
	})
}

func TestFailingDiskGoesInvalidAndRAMTakesOver(t *testing.T) {
	inFakeTime(t, func(t *testing.T, files *fakeFS) {
		o := optionsFor(MinDiskSize, "/a")
		s := open(t, o, Env{FS: files})
		files.failUnder("/a")
		putRange(t, s, 0, 10, 100)
		if settle(); statuses(s) != "[Invalid]" || s.Sync() == nil {
			t.Fatalf("the disk is %s; Sync must fail while it holds old records", statuses(s))
		}
		putRange(t, s, 0, 1000, 4000)
		if expectPresent(t, s, 990, 1000, 10); s.Stats().RAMBytes > 2*o.Memory {
			t.Fatalf("%+v", s.Stats())
		}
		files.setFault(nil)
		must(t, s.Mount("/a"))
		putRange(t, s, 990, 1000, 100) // these move from RAM to the disk
		must(t, s.Sync())
		expectPresent(t, open(t, o, Env{FS: files.kill()}), 0, 1000, 10)
	})
}

func TestErrorsFurtherApartThanTheWindowAreForgiven(t *testing.T) {
	inFakeTime(t, func(t *testing.T, files *fakeFS) {
		o := optionsFor(MinDiskSize, "/a")
		s := open(t, o, Env{FS: files})
		for n := range 6 {
			files.setFault(func(string, string) error { files.fault = nil; return syscall.EIO })
			putRange(t, s, n, n+1, 100)
			time.Sleep(o.FailWindow + 2*time.Second)
		}
		if expectPresent(t, s, 0, 6, 6); statuses(s) != "[Normal]" || s.Disks()[0].Errors != 6 {
			t.Fatalf("%+v", s.Disks())
		}
	})
}

func TestDiskThatFailsAtStartIsLeftOut(t *testing.T) {
	for healthyReads := range 12 {
		t.Run(fmt.Sprint(healthyReads), func(t *testing.T) {
			inFakeTime(t, func(t *testing.T, files *fakeFS) {
				o := optionsFor(MinDiskSize, "/a", "/b")
				o.FailCount = 1
				s := open(t, o, Env{FS: files})
				putRange(t, s, 0, 100, 3000)
				onB := 0
				for n := range 100 {
					onB += s.Members(keyOf(n).Group)[0].Disk
				}
				must(t, s.Close())
				files.setFault(func(call, name string) error {
					if call == "read" && strings.HasPrefix(name, "/a") {
						if healthyReads--; healthyReads < 0 {
							return syscall.EIO
						}
					}
					return nil
				})
				s = open(t, o, Env{FS: files})
				settle()
				if expectPresent(t, s, 0, 100, onB); statuses(s) != "[Invalid Normal]" {
					t.Fatal(statuses(s))
				}
				files.setFault(nil)
				must(t, s.Mount("/a"))
			})
		})
	}
}

func TestHungWritesCostOneWaitAndBoundedRAM(t *testing.T) {
	inFakeTime(t, func(t *testing.T, files *fakeFS) {
		s := open(t, optionsFor(64<<20, "/a"), Env{FS: files})
		release, began, stored := files.hang("write"), time.Now(), 0
		for n := range 1000 {
			if s.Put(numbered(n, InlineLimit), 0) == nil {
				stored++
			}
		}
		if waited := time.Since(began); waited > roomTimeout || stored*InlineLimit > pendingLimit+InlineLimit {
			t.Fatalf("%d objects were taken, in %v", stored, waited)
		}
		expectPresent(t, s, 0, 1000, stored)
		if s.Sync() == nil || !errors.Is(s.Unmount("/a"), errSlow) || statuses(s) != "[Unmounted]" {
			t.Fatal("Sync or Unmount did not report the hung disk")
		}
		release()
		must(t, s.Mount("/a"))
		putRange(t, s, 0, 500, InlineLimit)
	})
}

func TestHungReadsBecomeMisses(t *testing.T) {
	inFakeTime(t, func(t *testing.T, files *fakeFS) {
		o := optionsFor(64<<20, "/a")
		s := open(t, o, Env{FS: files})
		putRange(t, s, 0, 100, 100)
		for index := range 2 * verifiers {
			must(t, s.PutChunk(keyOf(0), 1, index, []byte("chunk")))
		}
		must(t, s.Close())
		s = open(t, o, Env{FS: files})
		release, began := files.hang("read"), time.Now()
		for index := range 2 * verifiers {
			if _, found := s.Chunk(keyOf(0), 1, index); found {
				t.Fatal("a chunk was not checked")
			}
		}
		if expectPresent(t, s, 0, 50, 0); time.Since(began) > readTimeout {
			t.Fatalf("the reads took %v", time.Since(began))
		}
		release()
		settle()
		expectPresent(t, s, 50, 100, 50)
	})
}

func TestFullFileSystemCostsObjectsAndNotTheDisk(t *testing.T) {
	inFakeTime(t, func(t *testing.T, files *fakeFS) {
		o := optionsFor(64<<20, "/a")
		s := open(t, o, Env{FS: files})
		for _, room := range []int64{2 << 20, 1, 0} {
			files.with(func() { files.room = room })
			settle() // a disk without room notices within a tick that it has some
			putRange(t, s, 0, 400, 20_000)
			settle()
		}
		if statuses(s) != "[Normal]" {
			t.Fatal(statuses(s))
		}
		expectPresent(t, open(t, o, Env{FS: files.kill()}), 0, 400, 400)
	})
}

func TestObjectsGoToRAMWhileTheFileSystemHasNoRoom(t *testing.T) {
	inFakeTime(t, func(t *testing.T, files *fakeFS) {
		o := optionsFor(64<<20, "/a")
		s := open(t, o, Env{FS: files})
		files.with(func() { files.room = 600 << 10 })
		putRange(t, s, 100, 200, 20_000)
		settle()
		putRange(t, s, 10, 20, 1000)
		settle()
		if expectPresent(t, s, 10, 20, 10); !s.Disks()[0].NoRoom {
			t.Error("the disk does not say that it has no room")
		}
		files.with(func() { files.room = 0 })
		settle()
		putRange(t, s, 10, 30, 1000)
		settle()
		expectPresent(t, open(t, o, Env{FS: files.kill()}), 10, 30, 20)
	})
}

func TestKillDuringEvictionLosesNoCarriedObject(t *testing.T) {
	inFakeTime(t, func(t *testing.T, files *fakeFS) {
		o := optionsFor(MinDiskSize, "/a")
		s := open(t, o, Env{FS: files})
		putRange(t, s, 0, 10, 1000)
		expectPresent(t, s, 0, 10, 10)
		settle()
		files.setFault(func(call, _ string) error { files.dead = call == "syncdir"; return nil })
		putRange(t, s, 10, 1000, 1000)
		if settle(); len(files.segments("/a/probation-0000000000000000")) != 0 {
			t.Fatal("the first segment was not evicted")
		}
		o.Disks[0].Size *= 2
		expectPresent(t, open(t, o, Env{FS: files.kill()}), 0, 10, 10)
	})
}

// Without room for its marker, emptying a disk must still never leave an old record without the one that replaced it.
func TestPowerCutWhileEmptyingAFullDisk(t *testing.T) {
	inFakeTime(t, func(t *testing.T, _ *fakeFS) {
		random, o := rand.New(rand.NewPCG(1, 1)), optionsFor(MinDiskSize, "/a")
		for calls := range 40 {
			files := newFakeFS()
			s := open(t, o, Env{FS: files})
			putRange(t, s, 0, 6, InlineLimit)
			putRange(t, s, 0, 6, 100)
			must(t, s.Sync())
			calls /= 4
			files.setFault(func(call, _ string) error {
				if calls--; call == "create" {
					return syscall.ENOSPC
				}
				files.dead = calls < 0
				return nil
			})
			must(t, s.Unmount("/a"))
			s = open(t, o, Env{FS: files.cutPower(random)})
			for n := range 6 {
				if got, _, found := s.Get(keyOf(n)); found && got.Size != 100 {
					t.Fatalf("object %d came back as it was before", n)
				}
			}
		}
	})
}

func TestSegmentRemovedByAnotherHandIsNoDiskError(t *testing.T) {
	inFakeTime(t, func(t *testing.T, files *fakeFS) {
		s := open(t, optionsFor(MinDiskSize, "/a"), Env{FS: files})
		putRange(t, s, 0, 10, 100)
		settle()
		must(t, files.Remove(files.segments("/a")[0]))
		putRange(t, s, 10, 200, 20_000)
		if settle(); statuses(s) != "[Normal]" {
			t.Fatal(statuses(s))
		}
	})
}
