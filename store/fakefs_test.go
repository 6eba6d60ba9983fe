package store

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
)

// fakeFS keeps just the promises of FS, and can fail, fill and crash.
type fakeFS struct {
	mu       sync.Mutex
	names    map[string]*inode
	durable  map[string]*inode
	unsynced []nameChange
	locks    map[string]bool
	handles  int
	room     int64 // for each directory; 0 is no limit
	peak     int64 // of any directory
	read     int64 // bytes
	dead     bool
	misuse   error
	// fault is asked before each call, with mu held.
	fault func(call, name string) error
	// gates hold the calls of one name, or of a name and a directory, until they are closed.
	gates map[string]chan struct{}
}

type inode struct {
	data   []byte
	synced int
}

type nameChange struct {
	name string
	to   *inode // nil for a removal
}

var errDead = errors.New("the machine has stopped")

func newFakeFS() *fakeFS {
	return &fakeFS{names: map[string]*inode{}, durable: map[string]*inode{}, locks: map[string]bool{}, gates: map[string]chan struct{}{}}
}

func (f *fakeFS) with(change func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	change()
}

func (f *fakeFS) setFault(fault func(call, name string) error) { f.with(func() { f.fault = fault }) }

// failUnder fails the given calls in a directory, or all of them.
func (f *fakeFS) failUnder(dir string, calls ...string) { f.failWith(syscall.EIO, dir, calls...) }

func (f *fakeFS) failWith(err error, dir string, calls ...string) {
	f.setFault(func(call, name string) error {
		if strings.HasPrefix(name, dir) && (len(calls) == 0 || slices.Contains(calls, call)) {
			return err
		}
		return nil
	})
}

func (f *fakeFS) hang(call string) (release func()) {
	gate := make(chan struct{})
	f.with(func() { f.gates[call] = gate })
	return func() { close(gate) }
}

func (f *fakeFS) do(call, name string, action func() error) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if gate := cmp.Or(f.gates[call], f.gates[call+" "+filepath.Dir(name)]); gate != nil {
		f.mu.Unlock()
		<-gate
		f.mu.Lock()
	}
	if f.fault != nil && !f.dead {
		if err := f.fault(call, name); err != nil {
			return err
		}
	}
	if f.dead {
		return errDead
	}
	return action()
}

// kill stops f, and returns what the next process finds.
func (f *fakeFS) kill() *fakeFS {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.dead = true
	next := newFakeFS()
	next.names, next.durable, next.unsynced = maps.Clone(f.names), maps.Clone(f.durable), slices.Clone(f.unsynced)
	return next
}

// cutPower is kill, with each unsynced change kept, undone or torn.
func (f *fakeFS) cutPower(random *rand.Rand) *fakeFS {
	next := f.kill()
	for _, change := range next.unsynced {
		if random.IntN(2) == 0 {
			change.applyTo(next.durable)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(next.durable)) {
		n := next.durable[name]
		data := bytes.Clone(n.data)
		if random.IntN(2) == 0 {
			data = data[:n.synced+random.IntN(len(data)-n.synced+1)]
		}
		for tail := data[n.synced:]; len(tail) > 0 && random.IntN(3) > 0; {
			from := random.IntN(len(tail))
			clear(tail[from:min(from+1<<random.IntN(15), len(tail))])
		}
		next.durable[name] = &inode{data, len(data)}
	}
	next.names, next.unsynced = maps.Clone(next.durable), nil
	return next
}

func (c nameChange) applyTo(names map[string]*inode) {
	if names[c.name] = c.to; c.to == nil {
		delete(names, c.name)
	}
}

func (f *fakeFS) change(c nameChange) {
	c.applyTo(f.names)
	f.unsynced = append(f.unsynced, c)
}

func (f *fakeFS) bytesIn(dir string) (total int64) {
	for name, n := range f.names {
		if strings.HasPrefix(name, dir+"/") {
			total += int64(len(n.data))
		}
	}
	return total
}

// segments lists the segment files that start with a prefix, oldest first.
func (f *fakeFS) segments(prefix string) (names []string) {
	f.with(func() { names = slices.Sorted(maps.Keys(f.names)) })
	return slices.DeleteFunc(names, func(name string) bool { return !strings.HasPrefix(name, prefix) || !strings.HasSuffix(name, ".seg") })
}

func (f *fakeFS) MkdirAll(dir string) error { return f.do("mkdir", dir, func() error { return nil }) }

type closerFunc func()

func (c closerFunc) Close() error { c(); return nil }

func (f *fakeFS) Lock(name string) (io.Closer, error) {
	return closerFunc(func() { f.with(func() { delete(f.locks, name) }) }), f.do("lock", name, func() error {
		if f.locks[name] {
			return ErrLocked
		}
		f.locks[name] = true
		return nil
	})
}

func (f *fakeFS) List(dir string) (names []string, err error) {
	err = f.do("list", dir, func() error {
		for name := range f.names {
			if filepath.Dir(name) == dir {
				names = append(names, filepath.Base(name))
			}
		}
		return nil
	})
	return names, err
}

func (f *fakeFS) Create(name string) (File, error) {
	file := &fakeFile{fs: f, name: name, inode: new(inode)}
	return file, f.do("create", name, func() error {
		if f.names[name] != nil {
			return fs.ErrExist
		}
		f.change(nameChange{name, file.inode})
		f.handles++
		return nil
	})
}

func (f *fakeFS) Open(name string) (File, error) {
	file := &fakeFile{fs: f, name: name}
	return file, f.do("open", name, func() error {
		if file.inode = f.names[name]; file.inode == nil {
			return fs.ErrNotExist
		}
		f.handles++
		return nil
	})
}

func (f *fakeFS) Remove(name string) error {
	return f.do("remove", name, func() error {
		if f.names[name] == nil {
			return fs.ErrNotExist
		}
		f.change(nameChange{name: name})
		return nil
	})
}

func (f *fakeFS) Free(dir string) (free int64, err error) {
	f.with(func() {
		free = 1 << 50
		if f.room > 0 {
			free = max(f.room-f.bytesIn(dir), 0)
		}
	})
	return free, nil
}

func (f *fakeFS) SyncDir(dir string) error {
	return f.do("syncdir", dir, func() error {
		f.unsynced = slices.DeleteFunc(f.unsynced, func(c nameChange) bool {
			if filepath.Dir(c.name) != dir {
				return false
			}
			c.applyTo(f.durable)
			return true
		})
		return nil
	})
}

type fakeFile struct {
	fs   *fakeFS
	name string
	*inode
	closed bool
}

func (f *fakeFile) do(call string, action func() error) error {
	return f.fs.do(call, f.name, func() error {
		if f.closed {
			return fs.ErrClosed
		}
		return action()
	})
}

func (f *fakeFile) ReadCached([]byte, int64) bool { return false }

func (f *fakeFile) ReadAt(p []byte, off int64) (n int, err error) {
	err = f.do("read", func() error {
		n = copy(p, f.data[min(off, int64(len(f.data))):])
		f.fs.read += int64(n)
		if n < len(p) {
			return io.EOF
		}
		return nil
	})
	return n, err
}

func (f *fakeFile) WriteAt(p []byte, off int64) (n int, err error) {
	err = f.do("write", func() error {
		if off > int64(len(f.data)) || !bytes.HasPrefix(p, f.data[off:]) {
			f.fs.misuse = fmt.Errorf("the write at %d of %s is no append", off, f.name)
			return f.fs.misuse
		}
		used, fresh := f.fs.bytesIn(filepath.Dir(f.name)), p[int64(len(f.data))-off:]
		fits := int64(len(fresh))
		if f.fs.room > 0 {
			fits = min(fits, max(f.fs.room-used, 0))
		}
		f.data = append(f.data, fresh[:fits]...)
		f.fs.peak = max(f.fs.peak, used+fits)
		if n = len(f.data) - int(off); n < len(p) {
			return syscall.ENOSPC
		}
		return nil
	})
	return n, err
}

func (f *fakeFile) Size() (size int64, err error) {
	err = f.do("size", func() error { size = int64(len(f.data)); return nil })
	return size, err
}

func (f *fakeFile) Sync() error {
	return f.do("sync", func() error { f.synced = len(f.data); return nil })
}

func (f *fakeFile) SendTo(int, int64, int) (int, error) { return 0, errors.ErrUnsupported }

func (f *fakeFile) Close() error {
	f.fs.with(func() {
		if !f.closed {
			f.closed = true
			f.fs.handles--
		}
	})
	return nil
}
