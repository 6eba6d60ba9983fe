package store

import (
	"fmt"
	"hash/crc32"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
)

// FormatVersion is the version of the segment files that this release reads and writes.
const FormatVersion = 1

const (
	segmentMagic = "TIERCSEG"
	headerSize   = 28
	pageSize     = 64 << 10
	// blockAllowance covers a file system's rounding of each file to whole blocks.
	blockAllowance = 4096
)

type page [pageSize]byte

var pages = sync.Pool{New: func() any { return new(page) }}

// segment is one file of a log. Its bytes are appended in RAM and written out by
// the disk's writer; none is ever overwritten, since sendfile leaves its pages in socket buffers.
type segment struct {
	disk   *disk
	log    *log
	number uint64
	salt   uint64

	file    File         // set by the writer before written first moves
	written atomic.Int64 // the bytes before it are in the file

	// Guarded by disk.mu.
	end     int64
	pending []*page // from the page that holds written
	table   []byte  // the entries that are in no block yet
	blocks  []extent
	runs    []run // they cover the blocks before those of open
	open    openRun
	sealed  bool
	queued  bool // in disk.unwritten
	dirty   bool // written to since the last sync
	gone    bool
}

// extent is the place of a table block, or of a run's summary.
type extent struct{ offset, size uint32 }

const numberBits = 25

// handle names the segment in the index.
func (g *segment) handle() uint32 {
	return uint32(g.disk.number)<<numberBits | uint32(g.number)&(1<<numberBits-1)
}

func (g *segment) name() string { return fmt.Sprintf("%s-%016x.seg", g.log.name, g.number) }

// parseSegmentName accepts only names that the store gives, for it deletes no others.
func parseSegmentName(name string) (logName string, number uint64, ok bool) {
	logName, rest, _ := strings.Cut(name, "-")
	number, err := strconv.ParseUint(strings.TrimSuffix(rest, ".seg"), 16, 63)
	ok = err == nil && (logName == probationName || logName == mainName) && name == fmt.Sprintf("%s-%016x.seg", logName, number)
	return logName, number, ok
}

func segmentHeader(owner uint64) []byte {
	b := le.AppendUint32([]byte(segmentMagic), FormatVersion)
	b = le.AppendUint64(le.AppendUint32(b, crc32.Checksum(b, castagnoli)), owner)
	return le.AppendUint32(b, crc32.Checksum(b, castagnoli))
}

// checkHeader reports whether a header says that its file is another node's. A damaged
// one says nothing, and the records speak for themselves. The first 16 bytes are the same in every version.
func checkHeader(b []byte, owner uint64) (foreign bool, err error) {
	if len(b) < 16 || string(b[:8]) != segmentMagic || crc32.Checksum(b[:12], castagnoli) != le.Uint32(b[12:]) {
		return false, nil
	}
	if version := le.Uint32(b[8:]); version != FormatVersion {
		return false, fmt.Errorf("it has format version %d, and this release reads only version %d", version, FormatVersion)
	}
	return len(b) == headerSize && crc32.Checksum(b[:24], castagnoli) == le.Uint32(b[24:]) && le.Uint64(b[16:]) != owner, nil
}

// put adds bytes at the end. It needs disk.mu.
func (g *segment) put(b []byte) {
	g.disk.pendingBytes += int64(len(b))
	g.log.grow(int64(len(b)))
	for len(b) > 0 {
		n := copy(g.pageAt(g.end)[g.end%pageSize:], b)
		b, g.end = b[n:], g.end+int64(n)
	}
}

func (g *segment) pageAt(offset int64) *page {
	i := int(offset/pageSize - g.written.Load()/pageSize)
	if i == len(g.pending) {
		g.pending = append(g.pending, pages.Get().(*page))
	}
	return g.pending[i]
}
