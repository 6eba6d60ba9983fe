package store

import (
	"io"
	"io/fs"
	"math/bits"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"tiercache/store/bytesview"
)

// Chunk is a stored piece of a large body. It pins nothing: once its segment is evicted, reading it fails.
type Chunk struct {
	segment *segment
	offset  int64
	size    int
}

// PutChunk stores a copy of data as one piece of one version of the object under k.
func (s *Store) PutChunk(k Key, version uint64, index int, data []byte) error {
	if s.Loading() {
		return errLoading
	}
	owner := s.objectID(k)
	described := Object{Key: k, Version: version, Size: int64(index), Body: bytesview.String(data)}
	return s.write(&pendingWrite{
		record: objectRecord(kindChunk, 0, chunkID(owner, version, index), &described),
		owner:  owner, ghost: ghostID(owner, kindChunk, index), offset: int64(index) * ChunkLimit,
	})
}

// HasChunk asks the index alone.
func (s *Store) HasChunk(k Key, version uint64, index int) bool {
	_, found := s.findChunk(chunkID(s.objectID(k), version, index), 0)
	return found
}

func (s *Store) findChunk(i id, hits uint32) (slot, bool) {
	if s.Loading() {
		return slot{}, false
	}
	t := &s.index[i.shard]
	t.mu.Lock()
	defer t.mu.Unlock()
	current := t.find(i.hash)
	if current == nil || !current.isChunk() {
		return slot{}, false
	}
	current.setHits(current.hits() + hits)
	return *current, true
}

// Chunk finds a chunk. Its key and checksum are tested on its first use in each syncInterval.
func (s *Store) Chunk(k Key, version uint64, index int) (Chunk, bool) {
	return s.chunk(k, version, index, 1)
}

// PeekChunk is Chunk for a use that does not count towards keeping it.
func (s *Store) PeekChunk(k Key, version uint64, index int) (Chunk, bool) {
	return s.chunk(k, version, index, 0)
}

func (s *Store) chunk(k Key, version uint64, index int, hits uint32) (Chunk, bool) {
	i := chunkID(s.objectID(k), version, index)
	for {
		found, ok := s.findChunk(i, hits)
		if !ok {
			return Chunk{}, false
		}
		g := s.segmentAt(found.place)
		var err error
		if g == nil {
			err = fs.ErrClosed
		} else if found.bits&verifiedBit == 0 {
			err = s.verify(g, found, k, version, index)
		}
		if err == nil {
			head := chunkHeadSize(k, index)
			return Chunk{g, int64(found.offset) + int64(head), found.size() - head}, true
		}
		if isTransient(err) {
			return Chunk{}, false
		}
		s.drop(i, found.place)
	}
}

// chunkHeadSize is what objectRecord puts before a chunk's bytes.
func chunkHeadSize(k Key, index int) int {
	varint := func(n int) int { return (bits.Len(uint(n)|1) + 6) / 7 }
	return frameSize + payloadHead + 8 + 3 + varint(index) + varint(len(k.Group)) + len(k.Group) + varint(len(k.Member)) + len(k.Member)
}

// verifiers bounds the chunks of one disk that are checked at once, and so the RAM that checking takes.
const verifiers = 8

var verifyBuffers = sync.Pool{New: func() any { return new([]byte) }}

// beginVerify waits for a turn among the disk's verifiers, as long as for a read.
func (d *disk) beginVerify() bool {
	timeout := time.NewTimer(readTimeout)
	defer timeout.Stop()
	select {
	case d.verifying <- struct{}{}:
		return true
	case <-timeout.C:
		return false
	}
}

// doubtChunks has every chunk checked again on its next use. By then its pages may have left the page cache, and come back damaged.
func (s *Store) doubtChunks() {
	for n := range s.index {
		t := &s.index[n]
		t.mu.Lock()
		if t.verified {
			for i := range t.slots {
				t.slots[i].bits &^= verifiedBit
			}
		}
		t.verified = false
		t.mu.Unlock()
	}
}

func (s *Store) verify(g *segment, found slot, k Key, version uint64, index int) error {
	begun := g.disk.beginVerify()
	if !begun {
		return errSlow
	}
	defer func() { <-g.disk.verifying }()
	buffer := verifyBuffers.Get().(*[]byte)
	defer verifyBuffers.Put(buffer)
	if len(*buffer) < found.size() {
		*buffer = make([]byte, found.size()+1024)
	}
	e, _, err := g.readRecordSoon((*buffer)[:found.size()], found.offset)
	if err != nil {
		*buffer = nil // an overdue read may still write to it
		return err
	}
	var o Object
	if _, ok := e.describe(&o); !ok || o.Key != k || o.Version != version || o.Size != int64(index) {
		return errDamaged
	}
	t := &s.index[e.id().shard]
	t.mu.Lock()
	defer t.mu.Unlock()
	if current := t.find(found.hash()); current != nil && current.place == found.place {
		current.bits |= verifiedBit
		t.verified = true
	}
	return nil
}

// Len is the chunk's size.
func (c Chunk) Len() int { return c.size }

// ReadAt fills p from an offset in the chunk.
func (c Chunk) ReadAt(p []byte, offset int64) (int, error) {
	if offset < 0 || offset+int64(len(p)) > int64(c.size) {
		return 0, io.ErrUnexpectedEOF
	}
	if err := c.segment.readAt(p, c.offset+offset); err != nil {
		c.segment.disk.noteError(err)
		return 0, err
	}
	return len(p), nil
}

// SendTo makes one attempt to send n bytes at an offset to a non-blocking socket, and returns EAGAIN as it is.
func (c Chunk) SendTo(socket, offset, n int) (int, error) {
	g, at := c.segment, c.offset+int64(offset)
	if at+int64(n) <= g.written.Load() {
		sent, err := g.file.SendTo(socket, at, n)
		if err == unix.EIO { //nolint:errorlint // SendTo returns the system call's own error
			g.disk.noteError(err)
		}
		return sent, err
	}
	buffer := pages.Get().(*page)
	defer pages.Put(buffer)
	piece := buffer[:min(n, pageSize)]
	if _, err := c.ReadAt(piece, int64(offset)); err != nil {
		return 0, err
	}
	return sendBytes(socket, piece)
}

func sendBytes(socket int, p []byte) (int, error) {
	n, err := unix.Write(socket, p)
	return max(n, 0), err
}
