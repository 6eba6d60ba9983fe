package store

import (
	"bytes"
	"errors"
	"hash/crc32"
	"maps"
	"strings"
	"syscall"
	"testing"
	"time"
)

// heldDisk holds the reads of one directory's segments until its gate closes.
type heldDisk struct {
	FS
	dir  string
	gate chan struct{}
}

func (h heldDisk) Open(name string) (File, error) {
	file, err := h.FS.Open(name)
	if strings.HasPrefix(name, h.dir) {
		file = heldFile{file, h.gate}
	}
	return file, err
}

type heldFile struct {
	File
	gate chan struct{}
}

func (f heldFile) ReadAt(p []byte, offset int64) (int, error) {
	<-f.gate
	return f.File.ReadAt(p, offset)
}

var twoDisks = optionsFor(4*MinDiskSize, "/a", "/b")

// stockTwoDisks stores 200 objects and a chunk at position 7, and counts the objects on /b.
func stockTwoDisks(t *testing.T, files *fakeFS) (onB int) {
	s := open(t, twoDisks, Env{FS: files, Position: 7})
	putRange(t, s, 0, 200, 2000)
	must(t, s.PutChunk(keyOf(0), 0, 0, []byte("chunk")))
	for n := range 200 {
		onB += s.Members(keyOf(n).Group)[0].Disk
	}
	must(t, s.Close())
	return onB
}

// openHolding returns a store that has loaded all but one disk.
func openHolding(t *testing.T, files *fakeFS, dir string) (s *Store, gate chan struct{}) {
	gate = make(chan struct{})
	return open(t, twoDisks, Env{FS: heldDisk{files, dir, gate}, Position: 9, Patience: time.Second}), gate
}

func TestNothingIsSeenOrChangedUntilAllDisksHaveLoaded(t *testing.T) {
	inFakeTime(t, func(t *testing.T, files *fakeFS) {
		onB := stockTwoDisks(t, files)
		s, gate := openHolding(t, files, "/a")
		if got := s.Stats().Objects; got != int64(onB) || statuses(s) != "[Loading Loading]" || s.Position() != 0 {
			t.Fatalf("%d objects are indexed, want the second disk's %d; disks %s, position %d", got, onB, statuses(s), s.Position())
		}
		expectPresent(t, s, 0, 200, 0)
		for n := range 200 {
			o := numbered(n, 10)
			if s.Put(o, 0) == nil || s.Offer(o, 0) == nil || s.Rewrite(o, 0, 0) || s.Delete(o.Key, o.Version) || s.Members(o.Key.Group) != nil {
				t.Fatalf("object %d is within reach", n)
			}
		}
		for _, err := range []error{s.PutChunk(keyOf(1), 1, 0, nil), s.Checkpoint(9), s.Sync(), s.Mount("/b"), s.Unmount("/b")} {
			if !errors.Is(err, errLoading) {
				t.Errorf("a change gave %v", err)
			}
		}
		close(gate)
		must(t, s.AwaitLoad(t.Context()))
		expectPresent(t, s, 0, 200, 200)
		if !s.HasChunk(keyOf(0), 0, 0) || s.Position() != 7 || statuses(s) != "[Normal Normal]" {
			t.Fatalf("the chunk is gone, or the position is %d, or the disks are %s", s.Position(), statuses(s))
		}
	})
}

func TestClosingDuringTheLoadIsPromptAndChangesNothing(t *testing.T) {
	inFakeTime(t, func(t *testing.T, files *fakeFS) {
		stockTwoDisks(t, files)
		before := files.copyOfAll()
		s, gate := openHolding(t, files, "/a")
		began := time.Now()
		must(t, s.Close())
		if took := time.Since(began); took > releaseTimeout {
			t.Errorf("Close took %v", took)
		}
		close(gate)
		settle()
		if !maps.EqualFunc(before, files.copyOfAll(), bytes.Equal) || files.handles != 0 || s.Stats().Objects != 0 {
			t.Fatal("files were changed or left open, or the index was filled after Close")
		}
		expectPresent(t, open(t, twoDisks, Env{FS: files}), 0, 200, 200)
	})
}

func TestADiskThatHangsAtStartIsLeftOutAndKeepsItsFiles(t *testing.T) {
	inFakeTime(t, func(t *testing.T, files *fakeFS) {
		onB := stockTwoDisks(t, files)
		s, gate := openHolding(t, files, "/a")
		must(t, s.AwaitLoad(t.Context()))
		expectPresent(t, s, 0, 200, onB)
		close(gate)
		settle()
		if got := s.Stats().Objects; got != int64(onB) || statuses(s) != "[Invalid Normal]" {
			t.Fatalf("after the read returned there are %d objects, want %d; disks %s", got, onB, statuses(s))
		}
		must(t, s.Close())
		expectPresent(t, open(t, twoDisks, Env{FS: files}), 0, 200, 200)
	})
}

func TestTheLoadWaitsOutAShortageOfDescriptors(t *testing.T) {
	inFakeTime(t, func(t *testing.T, files *fakeFS) {
		stockTwoDisks(t, files)
		s, gate := openHolding(t, files, "/a")
		refusals := 0
		files.setFault(func(call, _ string) error {
			if call != "open" || refusals == 20 {
				return nil
			}
			refusals++
			return syscall.EMFILE
		})
		close(gate)
		must(t, s.AwaitLoad(t.Context()))
		expectPresent(t, s, 0, 200, 200)
		if refusals != 20 {
			t.Fatalf("%d opens were refused", refusals)
		}
	})
}

func TestAnUnknownVersionThatIsFoundLateEndsTheLoad(t *testing.T) {
	inFakeTime(t, func(t *testing.T, files *fakeFS) {
		stockTwoDisks(t, files)
		header := files.names[files.segments("/a")[1]].data
		le.PutUint32(header[8:], FormatVersion+1)
		le.PutUint32(header[12:], crc32.Checksum(header[:12], castagnoli))
		before := files.copyOfAll()
		s, gate := openHolding(t, files, "/a")
		close(gate)
		if err := s.AwaitLoad(t.Context()); err == nil || !strings.Contains(err.Error(), "format version 2") {
			t.Fatalf("the load gave %v", err)
		}
		expectPresent(t, s, 0, 200, 0)
		if !maps.EqualFunc(before, files.copyOfAll(), bytes.Equal) || files.handles != 0 {
			t.Fatal("the files were changed or left open")
		}
	})
}
