package store

import (
	"encoding/binary"
	"errors"
	"hash/crc32"

	"tiercache/ring/rendezvous"
	"tiercache/store/bytesview"
	"tiercache/store/varint"
)

// A record is a frame, an entry and a payload; docs/internals/formats.md has the layout. The
// entry says all that the index and a sweep need, and is repeated in the segment's table.
const (
	frameSize   = 8  // the entry's checksum and length
	shortEntry  = 12 // kind, marks, id
	linkedEntry = 20 // and a link: see entry.link
	payloadHead = 20 // and the payload's length and checksum
	maxEntry    = 256 << 10
	maxPayload  = ChunkLimit
)

type kind uint8

const (
	kindDelete kind = iota + 1
	kindMark
	kindCheckpoint // its id's hash is a purge position
	kindObject     // this and the later kinds have a payload
	kindChunk
	kindTable
	kindSeal
)

// A checkpoint has one of these in place of marks.
const (
	checkpointPlain   Marks = iota
	checkpointOpening       // the first of a segment
	checkpointHole          // only in a table: records were lost here
	checkpointMended        // its position allows for every loss before it
)

var (
	errDamaged = errors.New("a record is damaged")
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

// recordEntry is an encoded entry that has passed valid.
type recordEntry []byte

func (e recordEntry) valid() bool {
	if len(e) < shortEntry || e.kind() < kindDelete || e.kind() > kindSeal || e.id().shard >= shardCount {
		return false
	}
	if e.kind() < kindObject {
		return e.kind() == kindDelete || len(e) >= linkedEntry
	}
	return len(e) >= payloadHead && e.payloadSize() <= maxPayload
}

func (e recordEntry) kind() kind   { return kind(e[0]) }
func (e recordEntry) marks() Marks { return Marks(e[1]) & allMarks }
func (e recordEntry) id() id       { return id{le.Uint16(e[2:]), le.Uint64(e[4:])} }

// link is the place of the record that a mark is for, or the number of the segment before an opening checkpoint's.
func (e recordEntry) link() uint64 { return le.Uint64(e[shortEntry:]) }

func (e recordEntry) payloadSize() int {
	if e.kind() < kindObject {
		return 0
	}
	return int(le.Uint32(e[12:]))
}

func (e recordEntry) recordSize() int { return frameSize + len(e) + e.payloadSize() }

// record is a record on its way into a log. The payload is in two pieces to save joining them.
type record struct {
	entry      recordEntry
	meta, body []byte
}

func appendShortEntry(b []byte, k kind, m Marks, i id) recordEntry {
	return le.AppendUint64(le.AppendUint16(append(b, byte(k), byte(m)), i.shard), i.hash)
}

func checkpointEntry(flavour Marks, position, link uint64) recordEntry {
	return le.AppendUint64(appendShortEntry(nil, kindCheckpoint, flavour, id{hash: position}), link)
}

func newRecord(room []byte, k kind, m Marks, i id, meta, body []byte) record {
	sum := crc32.Update(crc32.Checksum(meta, castagnoli), castagnoli, body)
	e := le.AppendUint32(le.AppendUint32(appendShortEntry(room, k, m, i), uint32(len(meta)+len(body))), sum)
	return record{e, meta, body}
}

// objectRecord encodes an object, or a chunk with its index in place of the size.
func objectRecord(k kind, m Marks, i id, o *Object) record {
	r := newRecord(make([]byte, 0, 64+len(o.Key.Group)+len(o.Key.Member)), k, m, i, bytesview.Bytes(o.Meta), bytesview.Bytes(o.Body))
	b := le.AppendUint64(r.entry, o.Version)
	for _, n := range [...]uint64{o.Position, uint64(o.Size), uint64(o.Validated), uint64(len(o.Meta))} {
		b = binary.AppendUvarint(b, n)
	}
	b = varint.AppendString(varint.AppendString(b, o.Key.Group), o.Key.Member)
	for _, tag := range o.Tags {
		b = varint.AppendString(b, tag)
	}
	r.entry = b
	return r
}

// describe reads an object's or a chunk's entry into o, reusing o.Tags. The strings are views of e.
func (e recordEntry) describe(o *Object) (metaSize int, ok bool) {
	if len(e) < payloadHead+8 {
		return 0, false
	}
	o.Version = le.Uint64(e[payloadHead:])
	r := varint.Reader{Rest: e[payloadHead+8:]}
	o.Position, o.Size, o.Validated = r.Uint(), int64(r.Uint()), int64(r.Uint())
	meta := r.Uint()
	o.Key, o.Tags = Key{bytesview.String(r.Bytes()), bytesview.String(r.Bytes())}, o.Tags[:0]
	for len(r.Rest) > 0 {
		o.Tags = append(o.Tags, bytesview.String(r.Bytes()))
	}
	return int(meta), !r.Short && meta <= uint64(e.payloadSize())
}

// entrySum ties an entry to its place, so that a record inside a stored body is never taken for one of ours.
func entrySum(salt uint64, offset int64, e recordEntry) uint32 {
	return crc32.Update(uint32(rendezvous.Mix(salt+uint64(offset))), castagnoli, e)
}

// parseEntry reads the entry of the record that b begins with.
func parseEntry(b []byte, salt uint64, offset int64) (recordEntry, bool) {
	if len(b) < frameSize+shortEntry {
		return nil, false
	}
	size := int64(le.Uint32(b[4:]))
	if size > maxEntry || frameSize+size > int64(len(b)) {
		return nil, false
	}
	e := recordEntry(b[frameSize : frameSize+size])
	return e, e.valid() && entrySum(salt, offset, e) == le.Uint32(b)
}

// parseRecord checks a whole record.
func parseRecord(b []byte, salt uint64, offset int64) (recordEntry, []byte, error) {
	e, ok := parseEntry(b, salt, offset)
	if !ok || e.kind() < kindObject || e.recordSize() != len(b) {
		return nil, nil, errDamaged
	}
	payload := b[frameSize+len(e):]
	if crc32.Checksum(payload, castagnoli) != le.Uint32(e[16:]) {
		return nil, nil, errDamaged
	}
	return e, payload, nil
}
