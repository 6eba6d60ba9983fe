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

// attach opens the disk in a slot. With keep, it loads what the disk holds if that can be trusted.
func (s *Store) attach(ds *diskSlot, keep bool) (*disk, error) {
	d := s.newDisk(ds.number, s.env.FS, ds.DiskOptions, s.position.Load())
	d.diskSlot, d.nextNumber = ds, ds.nextNumber
	unusable, err := d.open()
	if err == nil && keep && unusable == "" {
		s.disks[ds.number].Store(d)
		err = d.load()
		if err == nil && s.env.Covers != nil && !s.env.Covers(d.position) {
			unusable = "the purge journal no longer reaches back to it"
		}
	}
	if err == nil && (!keep || unusable != "") {
		if keep {
			s.env.Log.Warn().Str("disk", ds.Path).Msg("the disk starts empty: " + unusable)
			s.forgetDisk(d)
		}
		d.closeSegments()
		d.position = s.position.Load()
		err = d.wipe()
	}
	if err == nil {
		err = d.testWrite()
	}
	if err != nil {
		s.disks[ds.number].Store(nil)
		s.forgetDisk(d)
		d.closeSegments()
		d.unlock()
		if cause, ok := errors.AsType[*fs.PathError](err); ok && cause.Path == ds.Path {
			err = cause.Err
		}
		return nil, fmt.Errorf("store.disks: cannot use %s: %w", ds.Path, err)
	}
	s.disks[ds.number].Store(d)
	return d, nil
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
	d, err := s.attach(ds, false)
	if err != nil {
		return err
	}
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
