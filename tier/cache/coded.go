package cache

import (
	"encoding/binary"

	"tiercache/store"
	"tiercache/store/bytesview"
	"tiercache/tier/coding"
	"tiercache/tier/message"
)

// A coded copy passes no fence, and no purge names it. It is only bytes, tied to one version of its source
// as a chunk is, so the one way to it leads through an entry that has passed the fences. A copy that was being
// made during a purge is of the old version, which no entry will have again. The next version's takes its place.

// The meta of a coded copy. Its first byte is a format version that no entry's meta has.
const (
	codedMetaVersion = 0x81
	codedMetaSize    = 17
)

// Coded is a stored coded copy.
type Coded struct {
	Object *store.Object
	Digest uint64
}

// Inline reports whether the body is in the object itself. Otherwise it is in chunks of store.ChunkLimit.
func (c Coded) Inline() bool { return c.Object.Body != "" }

// CodedKey gives the key of a variant's copy, as a view of buffer, which it returns for reuse.
// The group begins as no vhost's name does, so that copies stay out of what purges count and the inspector lists.
func CodedKey(buffer []byte, first store.Key, variantID string, c coding.Coding) (store.Key, []byte) {
	b := append(append(append(append(buffer[:0], '~'), c...), '~'), first.Group...)
	group := len(b)
	b = append(append(append(b, first.Member...), '#'), variantID...)
	return store.Key{Group: bytesview.String(b[:group]), Member: bytesview.String(b[group:])}, b
}

// FindCoded returns the copy under k, if it was made from that version of its source and is all there.
func (c *Cache) FindCoded(k store.Key, source uint64, caller message.Caller) (Coded, bool) {
	o, _, found := c.store.GetFromRAM(k)
	if !found && !c.Emergency() {
		caller.MayWait()
		o, _, found = c.store.Get(k)
	}
	if !found || len(o.Meta) != codedMetaSize || o.Meta[0] != codedMetaVersion {
		return Coded{}, false
	}
	meta := bytesview.Bytes(o.Meta)
	coded := Coded{o, binary.LittleEndian.Uint64(meta[9:])}
	if binary.LittleEndian.Uint64(meta[1:]) != source {
		return Coded{}, false
	}
	for index := 0; !coded.Inline() && int64(index)*store.ChunkLimit < o.Size; index++ {
		caller.MayWait() // a chunk is read to test its checksum
		if _, present := c.store.Chunk(k, o.Version, index); !present {
			return Coded{}, false
		}
	}
	return coded, true
}

// PutCoded stores body as the copy of source, and reports whether the store took it. It keeps k, but not body.
func (c *Cache) PutCoded(k store.Key, source *store.Object, body []byte, digest uint64) (Coded, bool) {
	meta := binary.LittleEndian.AppendUint64([]byte{codedMetaVersion}, source.Version)
	o := &store.Object{
		Key: k, Position: source.Position, Version: c.NewVersion(), Size: int64(len(body)), Validated: source.Validated,
		Meta: string(binary.LittleEndian.AppendUint64(meta, digest)),
	}
	if len(body) <= store.InlineLimit {
		o.Body, body = string(body), nil
	}
	for index := 0; len(body) > 0; index++ {
		n := min(len(body), store.ChunkLimit)
		err := c.store.PutChunk(k, o.Version, index, body[:n])
		if err != nil {
			return Coded{}, false
		}
		body = body[n:]
	}
	err := c.store.Put(o, 0)
	return Coded{o, digest}, err == nil
}
