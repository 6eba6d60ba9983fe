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

// bay is one entry of store.disks, with or without a disk in service.
type bay struct {
	DiskOptions
	number     int
	changing   sync.Mutex // one mount or removal at a time
	unmounted  atomic.Bool
	nextNumber uint64 // segment numbers go on across mounts, so that a place is never used twice

	mu     sync.Mutex
	recent []time.Time // the errors within fail_window
	errors uint64
}

// countError reports whether the disk has now had too many.
func (b *bay) countError(s *Store, err error) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	now := s.env.Now()
	b.recent = slices.DeleteFunc(b.recent, func(t time.Time) bool { return now.Sub(t) > s.options.FailWindow })
	if b.errors++; len(b.recent) < s.options.FailCount {
		b.recent = append(b.recent, now)
		s.env.Log.Warn().Err(err).Str("disk", b.Path).Msg("disk error")
	}
	return len(b.recent) >= s.options.FailCount
}

func (s *Store) bayAt(path string) (*bay, error) {
	for _, b := range s.bays {
		if filepath.Clean(b.Path) == filepath.Clean(path) {
			return b, nil
		}
	}
	return nil, fmt.Errorf("%s is not in store.disks", path)
}

// attach opens a bay's disk. With keep, it loads what the disk holds if that can be trusted.
func (s *Store) attach(b *bay, keep bool) (*disk, error) {
	d := s.newDisk(b.number, s.env.FS, b.DiskOptions, s.position.Load())
	d.bay, d.nextNumber = b, b.nextNumber
	unusable, err := d.open()
	if err == nil && keep && unusable == "" {
		s.disks[b.number].Store(d)
		if err = d.load(); err == nil && s.env.Vouch != nil && !s.env.Vouch(d.position) {
			unusable = "the purge journal no longer reaches back to it"
		}
	}
	if err == nil && (!keep || unusable != "") {
		if keep {
			s.env.Log.Warn().Str("disk", b.Path).Msg("the disk starts empty: " + unusable)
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
		s.disks[b.number].Store(nil)
		d.closeSegments()
		d.unlock()
		if cause, ok := errors.AsType[*fs.PathError](err); ok && cause.Path == b.Path {
			err = cause.Err
		}
		return nil, fmt.Errorf("store.disks: cannot use %s: %w", b.Path, err)
	}
	s.disks[b.number].Store(d)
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
	b, err := s.bayAt(path)
	if err != nil {
		return err
	}
	if failed := s.disks[b.number].Load(); failed != nil && failed.out.Load() {
		s.takeOut(b, failed, Invalid)
	}
	b.changing.Lock()
	defer b.changing.Unlock()
	if s.closed.Load() {
		return fs.ErrClosed
	}
	if s.disks[b.number].Load() != nil {
		return nil
	}
	d, err := s.attach(b, false)
	if err != nil {
		return err
	}
	b.mu.Lock()
	b.recent = nil
	b.mu.Unlock()
	b.unmounted.Store(false)
	go d.run()
	s.env.Log.Info().Str("disk", b.Path).Msg("mounted")
	return nil
}

// Unmount takes a disk out, forgets what it held, and closes every file on it.
func (s *Store) Unmount(path string) error {
	b, err := s.bayAt(path)
	if err != nil {
		return err
	}
	d := s.disks[b.number].Load()
	if b.unmounted.Store(true); d != nil {
		s.takeOut(b, d, Unmounted)
	}
	return nil
}

func (s *Store) takeOut(b *bay, d *disk, why DiskStatus) {
	b.changing.Lock()
	defer b.changing.Unlock()
	if s.disks[b.number].Load() != d {
		return
	}
	d.out.Store(true)
	s.forgetDisk(d) // first, since a hung writer may take long to stop
	d.halt()
	s.forgetDisk(d) // what the writer carried over meanwhile
	s.disks[b.number].Store(nil)
	b.nextNumber = d.nextNumber
	if err := d.wipe(); err != nil {
		s.env.Log.Warn().Err(err).Str("disk", b.Path).Msg("cannot empty the disk that was taken out")
	}
	d.unlock()
	if why == Unmounted {
		s.env.Log.Info().Str("disk", b.Path).Msg("unmounted")
	}
}
