package store

import (
	"encoding/binary"

	"github.com/zeebo/xxh3"

	"tiercache/ring/rendezvous"
)

// Key names an object. The members of one group can be listed and swept together.
type Key struct{ Group, Member string }

// Marks are four bits kept beside an object, which change without its being rewritten.
type Marks uint8

// Object is what is stored under a key. It is never changed once the store has it.
type Object struct {
	Key       Key
	Tags      []string
	Position  uint64 // the purge position at which its fetch began
	Version   uint64 // ties it to its chunks; see NewVersion
	Size      int64  // of the whole body
	Validated int64  // Unix milliseconds
	Meta      string
	Body      string // empty when the body is in chunks
}

// id is where a record is found in the index. The members of a group share the
// shard and the hash's top bits. Ids can collide, so a read compares the full key.
type id struct {
	shard uint16
	hash  uint64
}

const groupBits uint64 = 0xFFFFFF << 40

func (s *Store) objectID(k Key) id {
	group := xxh3.HashStringSeed(k.Group, s.seed)
	member := group / shardCount
	if k.Member != "" {
		member = xxh3.HashStringSeed(k.Member, group)
	}
	return id{uint16(group % shardCount), group&groupBits | member&^groupBits}
}

// chunkID spreads an object's chunks over all shards.
func chunkID(object id, version uint64, index int) id {
	var b [24]byte
	le.PutUint64(b[:], object.hash)
	le.PutUint64(b[8:], version)
	le.PutUint64(b[16:], uint64(index))
	sum := xxh3.Hash128(b[:])
	return id{uint16(sum.Hi % shardCount), sum.Lo}
}

// ghostID is the same for every version of an object or of one of its chunks.
func ghostID(object id, k kind, index int) uint64 {
	if k == kindChunk {
		return rendezvous.Mix(object.hash + uint64(index) + 1)
	}
	return rendezvous.Mix(object.hash)
}

var le = binary.LittleEndian
