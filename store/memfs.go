package store

import (
	"errors"
	"io"
	"io/fs"
	"sync"
)

// memoryFS is the file system of the fallback disk, on which a node without
// disks runs. It is never reopened, so it need not remember names.
type memoryFS struct{}

func (memoryFS) MkdirAll(string) error          { return nil }
func (memoryFS) Lock(string) (io.Closer, error) { return nil, errors.ErrUnsupported }
func (memoryFS) List(string) ([]string, error)  { return nil, nil }
func (memoryFS) Create(string) (File, error)    { return new(memoryFile), nil }
func (memoryFS) Open(string) (File, error)      { return nil, fs.ErrNotExist }
func (memoryFS) Remove(string) error            { return nil }
func (memoryFS) SyncDir(string) error           { return nil }
func (memoryFS) Free(string) (int64, error)     { return 0, errors.ErrUnsupported }

const memoryBlock = 16 << 10

type memoryFile struct {
	mu     sync.RWMutex
	blocks []*[memoryBlock]byte
	size   int64
	closed bool
}

func (f *memoryFile) WriteAt(p []byte, off int64) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for n := 0; n < len(p); {
		at := off + int64(n)
		for int64(len(f.blocks)) <= at/memoryBlock {
			f.blocks = append(f.blocks, new([memoryBlock]byte))
		}
		n += copy(f.blocks[at/memoryBlock][at%memoryBlock:], p[n:])
	}
	f.size = max(f.size, off+int64(len(p)))
	return len(p), nil
}

func (f *memoryFile) ReadAt(p []byte, off int64) (int, error) {
	f.mu.RLock()
	defer f.mu.RUnlock()
	if f.closed {
		return 0, fs.ErrClosed
	}
	if off+int64(len(p)) > f.size {
		return 0, io.EOF
	}
	for n := 0; n < len(p); {
		at := off + int64(n)
		n += copy(p[n:], f.blocks[at/memoryBlock][at%memoryBlock:])
	}
	return len(p), nil
}

func (f *memoryFile) ReadCached(p []byte, off int64) bool {
	_, err := f.ReadAt(p, off)
	return err == nil
}

func (f *memoryFile) SendTo(socket int, off int64, n int) (int, error) {
	buffer := pages.Get().(*page)
	defer pages.Put(buffer)
	piece := buffer[:min(n, pageSize)]
	if _, err := f.ReadAt(piece, off); err != nil {
		return 0, err
	}
	return sendBytes(socket, piece)
}

func (f *memoryFile) Size() (int64, error) {
	f.mu.RLock()
	defer f.mu.RUnlock()
	return f.size, nil
}

func (f *memoryFile) Sync() error { return nil }

func (f *memoryFile) Close() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.blocks, f.closed = nil, true
	return nil
}
