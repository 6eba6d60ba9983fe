package tier

import (
	"encoding/binary"
	"math"
	"time"

	"tiercache/store"
	"tiercache/tier/header"
	"tiercache/tier/purge"
	"tiercache/tier/ttl"
)

// meta is what the tier keeps beside a body. It is laid out so that a hit reads
// it in place; docs/store.md has the layout.
type meta struct {
	status    int
	life      ttl.Freshness
	hold      hold
	heldUntil int64 // Unix milliseconds

	modified  int64  // Last-Modified in Unix seconds, or 0
	chunkSize int64  // 0 when the body is inline
	partSize  int64  // not 0 when only the parts that were read are stored
	digest    uint64 // of a chunked body that has no strong validator
	unsized   bool   // upstream gave no Content-Length
	resent    bool   // the body came in answer to its own validators, so they do not identify it

	etag          string
	vary, variant string
	lines         string // the stored header fields, in wire form
}

// entry is a stored object with its meta read and the invalidations in force applied.
type entry struct {
	meta
	object *store.Object
	marks  store.Marks
}

func (e *entry) invalidated() bool { return e.marks&(purge.Purged|purge.Expired) != 0 }

func (m *meta) inline() bool { return m.chunkSize == 0 }

const (
	metaVersion   = 1
	metaFixedSize = 82
)

const (
	flagMustRevalidate = 1 << iota
	flagRetimed
	flagUnsized
	flagResent
)

var le = binary.LittleEndian

func (m *meta) encode() string {
	b := make([]byte, 0, metaFixedSize+len(m.etag)+len(m.vary)+len(m.variant)+len(m.lines))
	flags := flagIf(m.life.MustRevalidate, flagMustRevalidate) | flagIf(m.life.Retimed, flagRetimed) | flagIf(m.unsized, flagUnsized)
	flags |= flagIf(m.resent, flagResent)
	b = append(b, metaVersion, flags, byte(m.life.By), byte(m.hold))
	b = le.AppendUint16(b, uint16(m.status))
	for _, n := range [...]int64{m.life.Born, m.life.Expires, m.life.TTL.Milliseconds(), m.heldUntil, m.modified, int64(m.digest)} {
		b = le.AppendUint64(b, uint64(n))
	}
	for _, n := range [...]int64{
		int64(m.life.WhileRevalidate / time.Second), int64(m.life.IfError / time.Second), m.chunkSize, m.partSize / max(m.chunkSize, 1),
		int64(len(m.etag)), int64(len(m.vary)), int64(len(m.variant)),
	} {
		b = le.AppendUint32(b, uint32(n))
	}
	return view(append(append(append(append(b, m.etag...), m.vary...), m.variant...), m.lines...))
}

func flagIf(set bool, flag byte) byte {
	if set {
		return flag
	}
	return 0
}

// decode refuses a version that it does not know, which then counts as a miss.
func (m *meta) decode(s string) bool {
	if len(s) < metaFixedSize || s[0] != metaVersion {
		return false
	}
	b := readOnly(s)[:metaFixedSize]
	m.status, m.hold, m.unsized = int(le.Uint16(b[4:])), hold(b[3]), b[1]&flagUnsized != 0
	m.resent = b[1]&flagResent != 0
	m.life = ttl.Freshness{
		Born: int64(le.Uint64(b[6:])), Expires: int64(le.Uint64(b[14:])),
		TTL: time.Duration(le.Uint64(b[22:])) * time.Millisecond, By: ttl.Source(b[2]),
		WhileRevalidate: time.Duration(le.Uint32(b[54:])) * time.Second,
		IfError:         time.Duration(le.Uint32(b[58:])) * time.Second,
		MustRevalidate:  b[1]&flagMustRevalidate != 0, Retimed: b[1]&flagRetimed != 0,
	}
	m.heldUntil, m.modified, m.digest = int64(le.Uint64(b[30:])), int64(le.Uint64(b[38:])), le.Uint64(b[46:])
	m.chunkSize = int64(le.Uint32(b[62:]))
	m.partSize = m.chunkSize * int64(le.Uint32(b[66:]))
	etagEnd := metaFixedSize + int64(le.Uint32(b[70:]))
	varyEnd := etagEnd + int64(le.Uint32(b[74:]))
	variantEnd := varyEnd + int64(le.Uint32(b[78:]))
	if variantEnd > int64(len(s)) || m.chunkSize > store.ChunkLimit || le.Uint64(b[22:]) > math.MaxInt64/uint64(time.Millisecond) {
		return false
	}
	m.etag, m.vary, m.variant, m.lines = s[metaFixedSize:etagEnd], s[etagEnd:varyEnd], s[varyEnd:variantEnd], s[variantEnd:]
	return true
}

// retime makes a copy expire at deadline, as expireafter asks.
func (m *meta) retime(deadline time.Time) {
	m.life.Expires, m.life.Retimed = deadline.UnixMilli(), true
	m.hold, m.heldUntil = notHeld, 0
}

// Retime rewrites the expiry of a stored object for the purge service, and reports whether that changed it.
func Retime(s *store.Store, k store.Key, version uint64, deadline time.Time) bool {
	object, marks, found := s.Get(k)
	var m meta
	if !found || object.Version != version || !m.decode(object.Meta) || m.life.Retimed && m.life.Expires == deadline.UnixMilli() {
		return false
	}
	m.retime(deadline)
	retimed := *object
	retimed.Meta = m.encode()
	if s.Rewrite(&retimed, marks, marks) {
		return true
	}
	// With no room for the new record, the old expiry must not stand.
	if current, _, found := s.Get(k); found && sameRecord(object, current) {
		return s.Delete(k, version)
	}
	return false
}

// field returns the first stored value of name.
func (m *meta) field(name string) string {
	for f := range header.Lines(m.lines) {
		if f.Is(name) {
			return f.Value
		}
	}
	return ""
}
