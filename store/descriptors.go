package store

import (
	"os"
)

// filesBesides covers a disk's lock, its directory during a sync, each log's open segment, and eviction's lag.
const filesBesides = 8

func segmentSizeFor(diskSize int64) int64 {
	return min(max(min(diskSize/128, 128<<20), diskSize/(maxSegments/2), 64<<10), 2<<30)
}

// Descriptors is the most files that the disks can come to hold open before the next restart.
func (o *Options) Descriptors() (total int) {
	for _, d := range o.Disks {
		segmentSize := segmentSizeFor(d.Size)
		// Every run leaves short segments, which take a descriptor and little of the disk.
		present, short := countSegments(d.Path, segmentSize)
		whenFull := int(min(d.Size/segmentSize+int64(short), maxSegments))
		total += max(present, whenFull) + filesBesides
	}
	return total
}

func countSegments(dir string, fullSize int64) (present, short int) {
	entries, _ := os.ReadDir(dir) // Open reports a directory that cannot be read
	for _, e := range entries {
		if _, _, ours := parseSegmentName(e.Name()); !ours {
			continue
		}
		present++
		if info, err := e.Info(); err != nil || info.Size() < fullSize {
			short++
		}
	}
	return present, short
}
