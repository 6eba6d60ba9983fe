package store

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// DiskStatus says whether a disk is in service.
type DiskStatus string

// The states of a disk.
const (
	Normal    DiskStatus = "Normal"
	Loading   DiskStatus = "Loading" // at start, until all disks have loaded
	Invalid   DiskStatus = "Invalid" // too many errors
	Unmounted DiskStatus = "Unmounted"
)

// diskSlot is one entry of store.disks, with or without a disk in service.
type diskSlot struct {
	DiskOptions
	number     int
	changing   chan struct{} // held by the one mount or removal under way
	unwiped    atomic.Bool   // the disk is out, and still holds segments
	unmounted  atomic.Bool
	nextNumber uint64 // segment numbers go on across mounts, so that a place is never used twice

	steps     atomic.Uint64 // rises while the disk's load moves
	abandoned atomic.Bool   // its load is no longer waited for, and must leave the index alone

	mu     sync.Mutex
	recent []time.Time // the errors within fail_window
	errors uint64
}

func (ds *diskSlot) endChange() { <-ds.changing }

// changeWithTimeout stops waiting for a change that a hung disk holds up. The change goes on.
func changeWithTimeout(ds *diskSlot, change func() error) error {
	done := make(chan error, 1)
	go func() { done <- change() }()
	timeout := time.NewTimer(syncTimeout)
	defer timeout.Stop()
	select {
	case err := <-done:
		return err
	case <-timeout.C:
		return fmt.Errorf("%s: %w", ds.Path, errSlow)
	}
}

// countError reports whether the disk has now had too many.
func (ds *diskSlot) countError(s *Store, err error) bool {
	ds.mu.Lock()
	defer ds.mu.Unlock()
	now := s.env.Now()
	ds.recent = slices.DeleteFunc(ds.recent, func(t time.Time) bool { return now.Sub(t) > s.options.FailWindow })
	ds.errors++
	if len(ds.recent) < s.options.FailCount {
		ds.recent = append(ds.recent, now)
		s.env.Log.Warn().Err(err).Str("disk", ds.Path).Msg("disk error")
	}
	return len(ds.recent) >= s.options.FailCount
}

func (s *Store) diskSlotAt(path string) (*diskSlot, error) {
	for _, ds := range s.diskSlots {
		if filepath.Clean(ds.Path) == filepath.Clean(path) {
			return ds, nil
		}
	}
	return nil, fmt.Errorf("%s is not in store.disks", path)
}

// claim is a disk whose directory is locked, listed and known to be writable, unless err says otherwise.
type claim struct {
	disk  *disk
	names []string
	err   error
}

func (s *Store) claim(ds *diskSlot) claim {
	d := s.newDisk(ds.number, s.env.FS, ds.DiskOptions, s.position.Load())
	d.diskSlot, d.nextNumber = ds, ds.nextNumber
	names, err := d.lockAndList()
	if err == nil {
		err = d.testWrite()
	}
	return claim{d, names, err}
}

func (c claim) hasSegments() bool {
	return slices.ContainsFunc(c.names, func(name string) bool {
		_, _, ours := parseSegmentName(name)
		return ours
	})
}

// prepare empties the disk. With keep, it loads what the disk holds instead, if that can be trusted.
func (c claim) prepare(keep bool) error {
	d, s := c.disk, c.disk.store
	untrusted, err := d.openSegments(c.names)
	if err == nil && keep && untrusted == "" {
		err = d.load()
		if err == nil && s.env.Covers != nil && !s.env.Covers(d.position) {
			untrusted = "the purge journal no longer reaches back to it"
		}
	}
	if err != nil || keep && untrusted == "" {
		return err
	}
	if keep {
		s.env.Log.Warn().Str("disk", d.path).Msg("the disk starts empty: " + untrusted)
		s.forgetDisk(d)
	}
	d.closeSegments()
	d.position = s.position.Load()
	return d.wipe()
}

// release lets go of a disk whose writer has not been started.
func (d *disk) release() {
	d.closeSegments()
	d.unlock()
}

// unusable names the disk in the error that keeps it out of service.
func (d *disk) unusable(err error) error {
	if cause, ok := errors.AsType[*fs.PathError](err); ok && cause.Path == d.path {
		err = cause.Err
	}
	return fmt.Errorf("store.disks: cannot use %s: %w", d.path, err)
}

// testWrite finds a read-only directory now and not at the first object. A full one will do.
func (d *disk) testWrite() error {
	const name = "tiercache.probe"
	f, err := d.fs.Create(d.pathOf(name))
	switch {
	case err == nil:
		f.Close()
	case isFull(err):
		return nil
	case !errors.Is(err, fs.ErrExist):
		return err
	}
	return d.fs.Remove(d.pathOf(name))
}

func (s *Store) forgetDisk(d *disk) {
	s.forgetWhere(func(at *slot) bool { return int(at.segment>>numberBits) == d.number })
}

// Mount brings a disk into service, empty. One that is in service stays as it is.
func (s *Store) Mount(path string) error {
	if s.Loading() {
		return errLoading
	}
	ds, err := s.diskSlotAt(path)
	if err != nil {
		return err
	}
	return changeWithTimeout(ds, func() error { return s.mount(ds) })
}

func (s *Store) mount(ds *diskSlot) error {
	if failed := s.disks[ds.number].Load(); failed != nil && failed.out.Load() {
		s.takeOut(ds, failed, Invalid)
	}
	ds.changing <- struct{}{}
	defer ds.endChange()
	if s.closed.Load() {
		return fs.ErrClosed
	}
	if s.disks[ds.number].Load() != nil {
		return nil
	}
	c := s.claim(ds)
	d, err := c.disk, c.err
	if err == nil {
		err = c.prepare(false)
	}
	if err != nil {
		d.release()
		return d.unusable(err)
	}
	s.disks[ds.number].Store(d)
	ds.mu.Lock()
	ds.recent = nil
	ds.mu.Unlock()
	ds.unmounted.Store(false)
	ds.unwiped.Store(false)
	go d.run()
	s.env.Log.Info().Str("disk", ds.Path).Msg("mounted")
	return nil
}

// Unmount takes a disk out, forgets what it held, and closes every file on it.
func (s *Store) Unmount(path string) error {
	if s.Loading() {
		return errLoading
	}
	ds, err := s.diskSlotAt(path)
	if err != nil {
		return err
	}
	ds.unmounted.Store(true)
	return changeWithTimeout(ds, func() error { s.takeOut(ds, s.disks[ds.number].Load(), Unmounted); return nil })
}

// takeOut removes d if it is still in its slot. Either way it waits for a change that is under way.
func (s *Store) takeOut(ds *diskSlot, d *disk, why DiskStatus) {
	ds.changing <- struct{}{}
	defer ds.endChange()
	if d == nil || s.disks[ds.number].Load() != d {
		return
	}
	ds.unwiped.Store(true)
	d.out.Store(true)
	s.forgetDisk(d) // first, since a hung writer may take long to stop
	d.halt()
	d.syncing <- struct{}{} // a sync under way may have a file open
	<-d.syncing
	s.forgetDisk(d) // what the writer carried over meanwhile
	s.disks[ds.number].Store(nil)
	ds.nextNumber = d.nextNumber
	if err := d.wipe(); err != nil {
		s.env.Log.Warn().Err(err).Str("disk", ds.Path).Msg("cannot empty the disk that was taken out")
	} else {
		ds.unwiped.Store(false)
	}
	d.unlock()
	if why == Unmounted {
		s.env.Log.Info().Str("disk", ds.Path).Msg("unmounted")
	}
}
