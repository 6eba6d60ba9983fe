package purge

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"tiercache/store"
)

const (
	fileMagic      = "TIERCJNL"
	fileHeaderSize = 16
	frameSize      = 8 // a record's checksum and length
	fileSize       = 1 << 20
	maxRecord      = 2 << 20
)

var (
	le         = binary.LittleEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

// journalFile is a stretch of the journal. It is guarded by the journal's lock, but for what only the writer uses.
type journalFile struct {
	path    string
	size    int64
	last    map[uint64]uint64 // each issuer's highest number in it
	ends    uint64            // its last position
	opened  int64             // when its first record came
	updated int64             // and its last
	records []*journalRecord  // of the newest files; the others are read when a peer needs them
	pending []byte            // the end of it, not yet durable

	handle *os.File // the writer's
}

func fileName(firstPosition uint64) string { return fmt.Sprintf("purge-%016x.log", firstPosition) }

func isFileName(name string) bool {
	position, err := strconv.ParseUint(strings.TrimSuffix(strings.TrimPrefix(name, "purge-"), ".log"), 16, 64)
	return err == nil && name == fileName(position)
}

func newFile(dir string, first *journalRecord) *journalFile {
	header := le.AppendUint32([]byte(fileMagic), FormatVersion)
	header = le.AppendUint32(header, crc32.Checksum(header, castagnoli))
	return &journalFile{path: filepath.Join(dir, fileName(first.position)), size: fileHeaderSize, pending: header, last: map[uint64]uint64{}}
}

func (f *journalFile) observe(r *journalRecord) {
	if f.opened == 0 {
		f.opened = r.received
	}
	f.last[r.issuer], f.ends, f.updated = max(f.last[r.issuer], r.seq), r.position, r.received
}

// append returns the number of bytes that it added.
func (f *journalFile) append(r *journalRecord) int64 {
	start := len(f.pending)
	b := r.appendTo(append(f.pending, make([]byte, frameSize)...))
	le.PutUint32(b[start+4:], uint32(len(b)-start-frameSize))
	le.PutUint32(b[start:], crc32.Checksum(b[start+4:], castagnoli))
	f.pending, f.records = b, append(f.records, r)
	f.size += int64(len(b) - start)
	f.observe(r)
	return int64(len(b) - start)
}

// write makes data durable at an offset. After a failure it may be called again with the same bytes.
func (f *journalFile) write(data []byte, offset int64) (err error) {
	if f.handle == nil {
		f.handle, err = os.OpenFile(f.path, os.O_WRONLY|os.O_CREATE, 0o640)
		if err != nil {
			return err
		}
	}
	if _, err := f.handle.WriteAt(data, offset); err != nil {
		return err
	}
	if err := unix.Fdatasync(int(f.handle.Fd())); err != nil || offset > 0 {
		return os.NewSyscallError("fdatasync", err)
	}
	return store.OS{}.SyncDir(filepath.Dir(f.path))
}

func (f *journalFile) close() {
	if f.handle != nil {
		f.handle.Close()
		f.handle = nil
	}
}

// readFile visits a file's records. At bytes that are none it calls damage and looks
// for the next record. It returns the offset at which the last good one ends.
func readFile(path string, visit func(*journalRecord), damage func()) (end int64, err error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return 0, err
	}
	if len(data) >= fileHeaderSize && string(data[:8]) == fileMagic && crc32.Checksum(data[:12], castagnoli) == le.Uint32(data[12:]) {
		if version := le.Uint32(data[8:]); version != FormatVersion {
			return 0, unknownFormat(path, int(version))
		}
	}
	return int64(parseRecords(data, visit, damage)), nil
}

func parseRecords(data []byte, visit func(*journalRecord), damage func()) (end int) {
	for at := fileHeaderSize; at < len(data); {
		r, size := parseRecord(data[at:])
		if r == nil {
			damage()
			at++
			continue
		}
		visit(r)
		at += size
		end = at
	}
	return end
}

func parseRecord(b []byte) (*journalRecord, int) {
	if len(b) < frameSize {
		return nil, 0
	}
	size := frameSize + int64(le.Uint32(b[4:]))
	if size > min(int64(len(b)), maxRecord) || crc32.Checksum(b[4:size], castagnoli) != le.Uint32(b) {
		return nil, 0
	}
	r := new(journalRecord)
	if r.decode(b[frameSize:size]) != nil {
		return nil, 0
	}
	return r, int(size)
}
