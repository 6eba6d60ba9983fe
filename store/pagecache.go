package store

import (
	"os"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
)

// ReadCached reads with RWF_NOWAIT. Where that is refused, it asks only once, and then goes by the pages' residency.
func (f *osFile) ReadCached(p []byte, off int64) bool {
	defer f.release()
	if !f.acquire() {
		return false
	}
	if !f.refusesNoWait.Load() {
		n, errno := readNoWait(f.descriptor, p, off)
		if errno == 0 {
			return n == len(p)
		}
		if errno != unix.EOPNOTSUPP && errno != unix.ENOSYS && errno != unix.EPERM {
			return false
		}
		f.refusesNoWait.Store(true)
	}
	if !f.residency.covers(f.descriptor, off, len(p)) {
		return false
	}
	n, err := unix.Pread(f.descriptor, p, off)
	return err == nil && n == len(p)
}

// readNoWait is no raw system call: it starts readahead for missing pages, which can take many milliseconds.
func readNoWait(descriptor int, p []byte, off int64) (int, unix.Errno) {
	into := unix.Iovec{Base: unsafe.SliceData(p)}
	into.SetLen(len(p))
	n, _, errno := unix.Syscall6(unix.SYS_PREADV2, uintptr(descriptor), uintptr(unsafe.Pointer(&into)), 1, uintptr(off), uintptr(off>>32), unix.RWF_NOWAIT)
	return int(n), errno
}

// residencyLimit is how much of a file residency can tell of. Only disks over 2 TiB have larger segments.
const residencyLimit = 1 << 30

// residency tells which pages of a file are in RAM, by mincore. Its mapping is never touched, so it takes addresses and no memory.
type residency struct {
	once   sync.Once
	mapped []byte // nil where it cannot tell
}

func (r *residency) open(descriptor int) {
	// On a network file system, even a read of resident pages may wait for the server.
	var info unix.Statfs_t
	err := unix.Fstatfs(descriptor, &info)
	if err == nil && (info.Type == unix.TMPFS_MAGIC || info.Type == unix.OVERLAYFS_SUPER_MAGIC) {
		r.mapped, _ = unix.Mmap(descriptor, 0, residencyLimit, unix.PROT_NONE, unix.MAP_SHARED)
	}
}

// covers reports whether n bytes at an offset are known to be in RAM.
func (r *residency) covers(descriptor int, off int64, n int) bool {
	r.once.Do(func() { r.open(descriptor) })
	var resident [512]byte
	size := int64(os.Getpagesize())
	first, end := off/size, (off+int64(n)+size-1)/size
	if n == 0 || end*size > int64(len(r.mapped)) || end-first > int64(len(resident)) {
		return false
	}
	_, _, errno := unix.Syscall(unix.SYS_MINCORE, uintptr(unsafe.Pointer(&r.mapped[first*size])), uintptr((end-first)*size), uintptr(unsafe.Pointer(&resident)))
	for _, state := range resident[:end-first] {
		if state&1 == 0 {
			return false
		}
	}
	return errno == 0
}

// close must not run beside covers.
func (r *residency) close() {
	unmap(r.mapped)
	r.mapped = nil
}
