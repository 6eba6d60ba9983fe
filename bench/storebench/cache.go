package main

import (
	"errors"
	"os"
	"sync/atomic"

	"tiercache/store"
)

// cache is a store on an empty disk, used as a node uses it: what misses is stored.
type cache struct {
	*store.Store
	disk   *meteredFS
	dir    string
	stored int64 // bytes of bodies
}

func newCache(s settings, size int64) (c *cache, err error) {
	c = &cache{disk: new(meteredFS), dir: s.dir + "/disk"}
	c.Store, err = openStore(c.dir, size, c.disk)
	return c, err
}

func (c *cache) discard() {
	c.Close()
	os.RemoveAll(c.dir)
}

func (c *cache) request(n, size int) (hit bool, err error) {
	if size > store.InlineLimit {
		_, hit = c.Chunk(keyOf(n), 1, 0)
		if !hit {
			err = c.PutChunk(keyOf(n), 1, 0, []byte(filler[:size]))
		}
	} else {
		_, _, hit = c.Get(keyOf(n))
		if !hit {
			err = c.Put(objectOf(n, size), 0)
		}
	}
	if !hit {
		c.stored += int64(size)
	}
	return hit, err
}

func (c *cache) replay(keys []int, size int) (missRatio float64, err error) {
	missed := 0
	for _, n := range keys {
		hit, err := c.request(n, size)
		if err != nil {
			return 0, err
		}
		if !hit {
			missed++
		}
	}
	return float64(missed) / float64(len(keys)), nil
}

// meteredFS counts real files' bytes without asking the store. It leaves out syncs, which only take time here.
type meteredFS struct {
	store.OS
	written, size, peak atomic.Int64
}

func (*meteredFS) SyncDir(string) error { return nil }

func (*meteredFS) Free(string) (int64, error) { return 0, errors.ErrUnsupported }

func (m *meteredFS) Create(name string) (store.File, error) {
	f, err := m.OS.Create(name)
	return &meteredFile{File: f, fs: m}, err
}

type meteredFile struct {
	store.File
	fs   *meteredFS
	size int64
}

func wholeBlocks(n int64) int64 { return (n + 4095) &^ 4095 }

func (f *meteredFile) WriteAt(p []byte, off int64) (int, error) {
	n, err := f.File.WriteAt(p, off)
	grown := max(wholeBlocks(off+int64(n))-f.size, 0)
	f.size += grown
	f.fs.written.Add(int64(n))
	f.fs.peak.Store(max(f.fs.peak.Load(), f.fs.size.Add(grown))) // a disk has one writer
	return n, err
}

func (*meteredFile) Sync() error { return nil }

// Close is when a removed file's space is free.
func (f *meteredFile) Close() error {
	f.fs.size.Add(-f.size)
	return f.File.Close()
}
