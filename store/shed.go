package store

import (
	"errors"
	"io"
	"path/filepath"
	"slices"
	"syscall"
	"time"
)

// shedTimeout is how long Shed waits for a disk's writer.
const shedTimeout = 2 * time.Second

// Shed makes room on the file system of dir by evicting one segment. It reports whether it did.
func (s *Store) Shed(dir string) bool {
	for _, d := range s.inService() {
		if sameFileSystem(d.path, dir) && d.shed() {
			return true
		}
	}
	return false
}

func (d *disk) shed() bool {
	timeout := time.After(shedTimeout)
	evicted := make(chan bool, 1)
	select {
	case d.sheds <- evicted:
	case <-d.stopped:
		return false
	case <-timeout:
		return false
	}
	select {
	case done := <-evicted:
		return done
	case <-timeout:
		return false
	}
}

// ShedClosed is Shed for a store that is not open. It leaves alone a disk that is locked or has an unknown format.
func ShedClosed(o Options, dir string) bool {
	for _, d := range o.Disks {
		if sameFileSystem(d.Path, dir) && removeOldest(d.Path) {
			return true
		}
	}
	return false
}

// removeOldest takes the start of a log, as eviction does: any later segment may hold marks for the earlier ones.
func removeOldest(dir string) bool {
	d := &disk{fs: OS{}, path: dir}
	lock, err := d.fs.Lock(d.pathOf(lockName))
	if err != nil {
		return false
	}
	defer lock.Close()
	names, err := d.fs.List(dir)
	// A process that was killed may have left a removal unsynced, and ours must not overtake it.
	if err != nil || d.fs.SyncDir(dir) != nil {
		return false
	}
	slices.Sort(names)
	oldest, bytes := map[string]string{}, map[string]int64{}
	for _, name := range names {
		logName, _, ours := parseSegmentName(name)
		if !ours {
			continue
		}
		size, err := d.checkedSize(name)
		if err != nil {
			return false
		}
		if oldest[logName] == "" {
			oldest[logName] = name
		}
		bytes[logName] += size
	}
	victim := oldest[mainName]
	if victim == "" || bytes[probationName] > (bytes[probationName]+bytes[mainName])/probationShare {
		victim = oldest[probationName]
	}
	return victim != "" && d.removeInOrder(victim) == nil
}

// checkedSize fails for a segment of an unknown format.
func (d *disk) checkedSize(name string) (int64, error) {
	file, err := d.fs.Open(d.pathOf(name))
	if err != nil {
		return 0, err
	}
	defer file.Close()
	header := make([]byte, headerSize)
	n, err := file.ReadAt(header, 0)
	if err != nil && !errors.Is(err, io.EOF) {
		return 0, err
	}
	if _, err := checkHeader(header[:n], 0); err != nil {
		return 0, err
	}
	return file.Size()
}

func sameFileSystem(a, b string) bool {
	deviceA, knownA := deviceOf(a)
	deviceB, knownB := deviceOf(b)
	return knownA && knownB && deviceA == deviceB
}

// deviceOf places a directory that is yet to be made with its nearest ancestor.
func deviceOf(dir string) (device uint64, known bool) {
	var stat syscall.Stat_t
	err := syscall.Stat(dir, &stat)
	if parent := filepath.Dir(dir); errors.Is(err, syscall.ENOENT) && parent != dir {
		return deviceOf(parent)
	}
	return stat.Dev, err == nil
}
