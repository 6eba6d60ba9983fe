package store

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// ErrLocked means that another process is using the directory.
var ErrLocked = errors.New("another process is using it")

// OS is the operating system's file system.
type OS struct{}

func (OS) MkdirAll(dir string) error { return os.MkdirAll(dir, 0o750) }
func (OS) Remove(name string) error  { return os.Remove(name) }

func (OS) Lock(name string) (io.Closer, error) {
	f, err := os.OpenFile(name, os.O_RDWR|os.O_CREATE, 0o640)
	if err != nil {
		return nil, err
	}
	if err := unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
		f.Close()
		if errors.Is(err, unix.EWOULDBLOCK) {
			err = ErrLocked
		}
		return nil, err
	}
	return heldLock{f}, nil
}

// heldLock unlocks before it closes, since a child process shares the lock from its fork to its exec.
type heldLock struct{ file *os.File }

func (l heldLock) Close() error {
	return errors.Join(unix.Flock(int(l.file.Fd()), unix.LOCK_UN), l.file.Close())
}

func (OS) List(dir string) ([]string, error) {
	entries, err := os.ReadDir(dir)
	var names []string
	for _, e := range entries {
		if e.Type().IsRegular() {
			names = append(names, e.Name())
		}
	}
	return names, err
}

func (OS) Create(name string) (File, error) { return openFile(name, os.O_CREATE|os.O_EXCL) }
func (OS) Open(name string) (File, error)   { return openFile(name, 0) }

func (OS) SyncDir(dir string) error {
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer f.Close()
	return f.Sync()
}

func openFile(name string, flags int) (File, error) {
	// Without O_NOATIME every read would test the access time. Only a file's owner may ask for it.
	f, err := os.OpenFile(name, os.O_RDWR|unix.O_NOATIME|flags, 0o640)
	if errors.Is(err, unix.EPERM) {
		f, err = os.OpenFile(name, os.O_RDWR|flags, 0o640)
	}
	if err != nil {
		return nil, err
	}
	return &osFile{File: f, descriptor: int(f.Fd()), unused: make(chan struct{}, 1)}, nil
}

// osFile counts the reads under way, so that none is made on a descriptor that has been reused.
type osFile struct {
	*os.File
	descriptor int
	users      atomic.Int64
	unused     chan struct{} // told when the last user of a closed file leaves

	refusesNoWait atomic.Bool
	residency     residency
}

const fileClosed = 1 << 62

func (f *osFile) Size() (int64, error) {
	info, err := f.Stat()
	if err != nil {
		return 0, err
	}
	return info.Size(), nil
}

func (f *osFile) SendTo(socket int, off int64, n int) (int, error) {
	defer f.release()
	if !f.acquire() {
		return 0, fs.ErrClosed
	}
	sent, err := unix.Sendfile(socket, f.descriptor, &off, n)
	if sent == 0 && n > 0 && err == nil {
		return 0, io.ErrUnexpectedEOF // the file was cut short
	}
	return max(sent, 0), err
}

func (f *osFile) ReadAt(p []byte, off int64) (int, error) {
	defer f.release()
	if !f.acquire() {
		return 0, fs.ErrClosed
	}
	return f.File.ReadAt(p, off)
}

func (f *osFile) acquire() bool { return f.users.Add(1)&fileClosed == 0 }

func (f *osFile) release() {
	if f.users.Add(-1) == fileClosed {
		select {
		case f.unused <- struct{}{}:
		default:
		}
	}
}

// Close waits for the reads under way, so that the file system can be unmounted once it returns.
func (f *osFile) Close() error {
	if f.users.Or(fileClosed)&^fileClosed != 0 {
		<-f.unused
	}
	f.residency.close()
	return f.File.Close()
}

// ReplaceFile gives path new content in one step, durably. Calls for one path must not overlap.
func ReplaceFile(path string, content []byte, mode os.FileMode) error {
	draft := path + ".new"
	f, err := os.OpenFile(draft, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, mode)
	if err != nil {
		return err
	}
	_, err = f.Write(content)
	err = errors.Join(err, f.Sync(), f.Close())
	if err == nil {
		err = os.Rename(draft, path)
	}
	if err != nil {
		_ = os.Remove(draft) // the next call overwrites one that stays
		return err
	}
	return OS{}.SyncDir(filepath.Dir(path))
}

// Free leaves out what is reserved for root.
func (OS) Free(dir string) (int64, error) {
	var stat unix.Statfs_t
	err := unix.Statfs(dir, &stat)
	return int64(stat.Bavail) * int64(stat.Frsize), err //nolint:unconvert // Frsize is narrower on some architectures
}
