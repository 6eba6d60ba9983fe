package ston

import (
	"cmp"
	"fmt"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"

	"tiercache/store"
	"tiercache/tier/units"
)

func (im *importer) disk(disk *element) value {
	var size int64
	unit := im.one(disk, "@QuotaUnit")
	if quota := im.one(disk, "@Quota"); quota != nil {
		var err error
		size, err = im.quota(disk, quota, unit)
		if err != nil {
			im.note(quota.at, quota.path(), "left out: %v", err)
		}
	}
	written := value{at: disk.at, text: units.FormatSize(cmp.Or(size, store.DefaultDiskSize))}
	if size == 0 {
		written.comment = "STON had no quota here: set how much of the disk to use"
		im.note(disk.at, disk.path(), "without a Quota STON fills the disk; tiercache needs a size, and %s was filled in", written.text)
	}
	return value{at: disk.at, fields: settings{"path": {at: disk.at, text: disk.text}, "size": written}}
}

func (im *importer) quota(disk, quota, unit *element) (int64, error) {
	switch {
	case unit == nil || unit.is("GB") || unit.is("size"):
		return units.ParseSize(quota.text, units.GiB)
	case !unit.is("ratio"):
		return 0, fmt.Errorf("expected a QuotaUnit of GB or ratio, got %q", unit.text)
	}
	percent, err := strconv.ParseFloat(strings.TrimSuffix(quota.text, "%"), 64)
	if inRange := percent > 0 && percent <= 100; err != nil || !inRange {
		return 0, fmt.Errorf("expected a percentage, got %q", quota.text)
	}
	volume, measured, err := volumeOf(disk.text)
	if err != nil {
		return 0, err
	}
	size := int64(float64(volume)*percent/100) / units.MiB * units.MiB
	im.note(quota.at, quota.path(), "%g%% became %s, by the volume that holds %s on this machine; the size will not follow the volume's", percent, units.FormatSize(size), measured)
	return size, nil
}

// volumeOf measures the file system of a directory, or of the nearest one above it that exists.
func volumeOf(dir string) (size uint64, measured string, err error) {
	for {
		var volume syscall.Statfs_t
		err = syscall.Statfs(dir, &volume)
		if err == nil || dir == filepath.Dir(dir) {
			return volume.Blocks * uint64(volume.Bsize), dir, err
		}
		dir = filepath.Dir(dir)
	}
}
