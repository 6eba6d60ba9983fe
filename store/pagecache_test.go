package store

import (
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	"tiercache/store/bytesview"
)

func tmpfsDir(t testing.TB) string {
	var info unix.Statfs_t
	if unix.Statfs("/dev/shm", &info) != nil || info.Type != unix.TMPFS_MAGIC {
		t.Skip("there is no tmpfs at /dev/shm")
	}
	dir, err := os.MkdirTemp("/dev/shm", "tiercache") //nolint:usetesting // it must lie on that file system
	must(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	return dir
}

func fileOfNoise(t testing.TB, dir string) File {
	f, err := OS{}.Create(filepath.Join(dir, "file"))
	must(t, err)
	t.Cleanup(func() { f.Close() })
	_, err = f.WriteAt(bytesview.Bytes(noise), 0)
	must(t, err)
	return f
}

func TestTmpfsIsReadInPlace(t *testing.T) {
	f, got := fileOfNoise(t, tmpfsDir(t)), make([]byte, ChunkLimit+100)
	for _, off := range []int{0, 1, 5000} {
		if !f.ReadCached(got, int64(off)) || string(got) != noise[off:][:len(got)] {
			t.Fatalf("the read at %d was refused, or is wrong", off)
		}
	}
	end := int64(len(noise))
	_, err := f.WriteAt([]byte("more"), end)
	must(t, err)
	if !f.ReadCached(got[:4], end) || string(got[:4]) != "more" {
		t.Fatal("appended bytes were refused, or are wrong")
	}
	if f.ReadCached(got[:5], end) || f.ReadCached(got, end) || f.ReadCached(got, residencyLimit) {
		t.Fatal("bytes past the end were read")
	}
	must(t, f.Close())
	if f.ReadCached(got, 0) || f.(*osFile).residency.mapped != nil {
		t.Fatal("a closed file is read, or still mapped")
	}
}

func BenchmarkCachedRead(b *testing.B) {
	for name, dir := range map[string]func(testing.TB) string{"disk": testing.TB.TempDir, "tmpfs": tmpfsDir} {
		b.Run(name, func(b *testing.B) {
			f, p := fileOfNoise(b, dir(b)), make([]byte, 4096)
			g := &segment{disk: new(disk), file: f}
			g.written.Store(int64(len(noise)))
			for b.Loop() {
				must(b, g.readSoon(p, 100))
			}
		})
	}
}
