package purge

import (
	"crypto/rand"
	"errors"
	"io"
	"os"
	"path/filepath"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"
)

const (
	reserveName = "journal.reserve"
	reserveSize = 2 << 20
	// reserveStep is given up at a time, since the store takes whatever the journal leaves free.
	reserveStep = 256 << 10
	// maxRoomTries ends the making of room that another program takes as fast.
	maxRoomTries = 256
)

// Reserve keeps room for the journal on the file system of data_dir, as a file that holds nothing.
type Reserve struct {
	path string
	shed func() bool
	mu   sync.Mutex // for the file's size
}

// NewReserve touches no file. Shed drops a segment of the store from that file system, and reports whether it did.
func NewReserve(dataDir string, shed func() bool) *Reserve {
	return &Reserve{path: filepath.Join(dataDir, reserveName), shed: shed}
}

func isFull(err error) bool { return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) }

// WithRoom repeats a write that finds the file system full, at the cost of the reserve and then of the store.
// A nil Reserve writes once.
func (r *Reserve) WithRoom(write func() error) error {
	err := write()
	for tries := 0; r != nil && isFull(err) && tries < maxRoomTries; tries++ {
		if !r.release() && !r.shed() {
			break
		}
		err = write()
	}
	return err
}

func (r *Reserve) release() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	info, err := os.Stat(r.path)
	return err == nil && info.Size() > 0 && os.Truncate(r.path, max(info.Size()-reserveStep, 0)) == nil
}

// Restore brings the reserve back to its size, at the cost of the store.
func (r *Reserve) Restore() error {
	if r == nil {
		return nil
	}
	err := r.grow()
	for tries := 0; isFull(err) && tries < maxRoomTries; tries++ {
		if !r.shed() {
			break
		}
		err = r.grow()
	}
	return err
}

func (r *Reserve) grow() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	f, err := os.OpenFile(r.path, os.O_WRONLY|os.O_CREATE, 0o640)
	if err != nil {
		return err
	}
	defer f.Close()
	size, err := f.Seek(0, io.SeekEnd)
	for ; err == nil && size < reserveSize; size += reserveStep {
		err = os.NewSyscallError("fallocate", unix.Fallocate(int(f.Fd()), 0, size, reserveStep))
		if errors.Is(err, errors.ErrUnsupported) {
			// Random bytes take their room under compression too.
			_, err = io.CopyN(io.NewOffsetWriter(f, size), rand.Reader, reserveStep)
		}
	}
	return err
}

// UseReserve lets the journal's writes draw on r, which the service then keeps whole.
func (j *Journal) UseReserve(r *Reserve) { j.reserve.Store(r) }
