package store

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"slices"
	"time"
)

const (
	lockName = "tiercache.lock"
	// discardName exists while a disk is being emptied, so that a crash cannot leave half of it to be trusted.
	discardName = "tiercache.discard"
)

// lockAndList takes the directory for this process, and gives the names in it in order.
func (d *disk) lockAndList() (names []string, err error) {
	if err := d.fs.MkdirAll(d.path); err != nil {
		return nil, err
	}
	d.lock, err = d.fs.Lock(d.pathOf(lockName))
	if err != nil {
		d.lock = nil
		return nil, err
	}
	// A process that was killed may have left a removal unsynced, and ours must not overtake it.
	if err := d.fs.SyncDir(d.path); err != nil {
		return nil, err
	}
	names, err = d.fs.List(d.path)
	slices.Sort(names)
	return names, err
}

// openSegments reads only the segments' headers, and reports whether they must not be used.
// An unknown format is an error, before any segment is touched.
func (d *disk) openSegments(names []string) (unusable string, err error) {
	for _, name := range names {
		d.diskSlot.steps.Add(1)
		if name == discardName {
			unusable = "it was being emptied"
		} else if logName, number, ours := parseSegmentName(name); ours {
			foreign, err := d.openSegment(logName, number)
			if err != nil {
				return "", fmt.Errorf("%s: %w", name, err)
			}
			if foreign {
				unusable = "it belongs to another purge journal"
			}
		}
	}
	return unusable, nil
}

func (d *disk) openSegment(logName string, number uint64) (foreign bool, err error) {
	l := &d.main
	if logName == probationName {
		l = &d.probation
	}
	g := l.newSegment(number)
	file, err := d.openPatiently(g.name())
	if err != nil {
		return false, err
	}
	g.file, g.dirty = file, true // after a kill it may be in the page cache alone
	g.end, err = file.Size()
	g.written.Store(g.end)
	l.adopt(g)
	if err != nil {
		return false, err
	}
	header := make([]byte, headerSize)
	n, err := file.ReadAt(header, 0)
	if err != nil && !errors.Is(err, io.EOF) {
		return false, err
	}
	foreign, err = checkHeader(header[:n], d.store.owner)
	if g.end > math.MaxUint32 {
		return true, err
	}
	return foreign, err
}

// openPatiently waits out a shortage of descriptors or memory, which clients can cause once the node serves.
func (d *disk) openPatiently(name string) (File, error) {
	const pause, tries = 100 * time.Millisecond, 300
	for try := 1; !d.diskSlot.abandoned.Load(); try++ {
		file, err := d.fs.Open(d.pathOf(name))
		if !isTransient(err) || !d.store.loader.shared.Load() || try == tries {
			return file, err
		}
		time.Sleep(pause)
	}
	return nil, fs.ErrClosed
}

// wipe removes the disk's segments, which must be closed, and no other file.
func (d *disk) wipe() error {
	marker, err := d.fs.Create(d.pathOf(discardName))
	if err == nil {
		marker.Close()
	}
	marked := err == nil || errors.Is(err, fs.ErrExist)
	if err := d.fs.SyncDir(d.path); err != nil {
		return err
	}
	names, err := d.fs.List(d.path)
	if err != nil {
		return err
	}
	slices.Sort(names)
	for _, name := range names {
		if _, _, ours := parseSegmentName(name); !ours {
			continue
		}
		d.diskSlot.steps.Add(1)
		if marked {
			err = d.fs.Remove(d.pathOf(name))
		} else {
			err = d.removeInOrder(name)
		}
		if err != nil {
			return err
		}
	}
	if err := d.fs.SyncDir(d.path); err != nil {
		return err
	}
	if err := d.fs.Remove(d.pathOf(discardName)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return d.fs.SyncDir(d.path)
}
