package fill

import (
	"io"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"tiercache/store"
	"tiercache/tier/cache"
	"tiercache/tier/ttl"
)

// failingFS finds no memory for any read while it is short.
type failingFS struct {
	store.OS
	short atomic.Bool
}

type failingFile struct {
	store.File
	fs *failingFS
}

func (fs *failingFS) Create(name string) (store.File, error) {
	f, err := fs.OS.Create(name)
	return failingFile{f, fs}, err
}

func (failingFile) ReadCached([]byte, int64) bool { return false }

func (f failingFile) ReadAt(p []byte, offset int64) (int, error) {
	if f.fs.short.Load() {
		return 0, syscall.ENOMEM
	}
	return f.File.ReadAt(p, offset)
}

func onDisk(t *testing.T, scenario func(*testing.T, *rig)) {
	o := smallStore(store.MinMemory)
	o.Disks = []store.DiskOptions{{Path: t.TempDir(), Size: 64 << 20}}
	inBubbleWith(t, o, scenario)
}

func (r *rig) fillWith(body string) *store.Object {
	client := r.get()
	r.pending(1)[0].respondWith(ttl.Storable, body)
	r.expect(client, body)
	return r.cache.Members("/a", r.now())[0].Object
}

// whileUnreadable runs do while all that is stored lies on the disk alone, and cannot be read.
func (r *rig) whileUnreadable(do func()) {
	if err := r.store.Sync(); err != nil {
		r.t.Fatal(err)
	}
	r.takeEveryBuffer() // which empties the RAM tier
	r.files.short.Store(true)
	do()
	synctest.Wait()
	r.files.short.Store(false)
}

func TestARefusedWriteLeavesTheEntryThatCouldNotBeRead(t *testing.T) {
	onDisk(t, func(t *testing.T, r *rig) {
		r.fillWith("old")
		r.whileUnreadable(func() {
			client := r.get()
			r.pending(1)[0].respond(200, ttl.Storable, 3, strings.NewReader("new"), "X-Large: "+strings.Repeat("x", 16<<20))
			r.expect(client, "new")
		})
		if stored := r.storedBody(); stored != "old" {
			t.Errorf("%q is stored", stored)
		}
	})
}

func TestASlowBodyDoesNotReplaceALaterOneThatCannotBeRead(t *testing.T) {
	onDisk(t, func(t *testing.T, r *rig) {
		client := r.get()
		content, feed := io.Pipe()
		r.pending(1)[0].respond(200, ttl.Storable, -1, content)
		_, _ = io.WriteString(feed, "old")
		time.Sleep(time.Second)
		later := &store.Object{Key: store.Key{Group: "/a"}, Body: "new", Validated: r.now()}
		if err := r.store.Put(later, 0); err != nil {
			t.Fatal(err)
		}
		r.whileUnreadable(func() {
			feed.Close()
			r.expect(client, "old")
		})
		if o, _, found := r.store.Get(later.Key); !found || o.Body != "new" {
			t.Errorf("stored: %+v", o)
		}
	})
}

func TestAnEntryThatCannotBeReadDoesNotKeepItsOldExpiry(t *testing.T) {
	onDisk(t, func(t *testing.T, r *rig) {
		o := r.fillWith("old")
		r.whileUnreadable(func() { cache.Retime(r.store, o.Key, o.Version, time.Now()) })
		if r.store.Has(o.Key) {
			t.Error("the entry is still there")
		}
	})
}

func TestAnUnreadableChunkIsFetchedAndItsEntryStays(t *testing.T) {
	onDisk(t, func(t *testing.T, r *rig) {
		body, resume := noise(store.ChunkLimit+1000), make(chan struct{})
		client := r.getStalling(resume)
		r.pending(1)[0].respondWith(ttl.Storable, body)
		synctest.Wait()
		r.whileUnreadable(func() {
			close(resume)
			r.pending(1)[0].respondWith(ttl.Storable, body)
			r.expect(client, body)
		})
		if r.storedBody() != body {
			t.Error("the stored body is wrong")
		}
	})
}
