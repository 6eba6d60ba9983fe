// Package storetest has a file system with which tests keep a store loading.
package storetest

import (
	"path/filepath"
	"sync"

	"tiercache/store"
)

// HeldFS holds every read past a segment's header until Release.
type HeldFS struct {
	store.FS
	released chan struct{}
	once     sync.Once
	reached  sync.Map // directory -> true
}

// Hold wraps a file system.
func Hold(files store.FS) *HeldFS { return &HeldFS{FS: files, released: make(chan struct{})} }

// Release lets all reads go on, now and later.
func (h *HeldFS) Release() { h.once.Do(func() { close(h.released) }) }

// Reached reports whether a read in a directory has been held.
func (h *HeldFS) Reached(dir string) bool {
	_, reached := h.reached.Load(dir)
	return reached
}

// Open opens a file whose reads are held.
func (h *HeldFS) Open(name string) (store.File, error) {
	file, err := h.FS.Open(name)
	if err != nil {
		return nil, err
	}
	return heldFile{file, h, filepath.Dir(name)}, nil
}

type heldFile struct {
	store.File
	fs  *HeldFS
	dir string
}

func (f heldFile) ReadAt(p []byte, offset int64) (int, error) {
	if offset > 0 {
		f.fs.reached.Store(f.dir, true)
		<-f.fs.released
	}
	return f.File.ReadAt(p, offset)
}
