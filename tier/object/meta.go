package object

import (
	"encoding/binary"
	"math"
	"time"

	"tiercache/store"
	"tiercache/store/bytesview"
	"tiercache/tier/header"
	"tiercache/tier/ttl"
)

// Meta is what the tier keeps beside a body. It is laid out so that a hit reads
// it in place; docs/internals/formats.md has the layout.
type Meta struct {
	Status     int
	Freshness  ttl.Freshness
	Stale      StaleReason
	StaleUntil int64 // Unix milliseconds

	Modified  int64  // Last-Modified in Unix seconds, or 0
	ChunkSize int64  // 0 when the body is inline
	PartSize  int64  // not 0 when only the parts that were read are stored
	Digest    uint64 // of a chunked body that has no strong validator
	Unsized   bool   // upstream gave no Content-Length
	Resent    bool   // the body came in response to its own validators, so they do not identify it
	Tagged    bool   // its object has the tags of all of DefaultTagFields

	ETag    string
	Variant Variant
	Lines   string // the stored header fields, in wire form
}

// Variant is one of a URL's representations. The zero value stands for a URL that is not known to vary.
type Variant struct {
	Vary string // the request fields that select it, as key.Vary lists them
	ID   string // their values, as key.AppendVariant gives them
}

// Inline reports whether the body is in the object itself, and not in chunks.
func (m *Meta) Inline() bool { return m.ChunkSize == 0 }

// Field returns the first stored value of name.
func (m *Meta) Field(name string) string {
	for f := range header.Lines(m.Lines) {
		if f.Is(name) {
			return f.Value
		}
	}
	return ""
}

// Retime makes an entry expire at deadline, as expireafter asks.
func (m *Meta) Retime(deadline time.Time) {
	m.Freshness.Expires, m.Freshness.Retimed = deadline.UnixMilli(), true
	m.Stale, m.StaleUntil = NotStale, 0
}

const (
	metaVersion   = 1
	metaFixedSize = 82
)

const (
	flagMustRevalidate = 1 << iota
	flagRetimed
	flagUnsized
	flagResent
	flagTagged
)

var le = binary.LittleEndian

// Encode gives the form that is stored.
func (m *Meta) Encode() string {
	f, v := &m.Freshness, &m.Variant
	b := make([]byte, 0, metaFixedSize+len(m.ETag)+len(v.Vary)+len(v.ID)+len(m.Lines))
	flags := flagIf(f.MustRevalidate, flagMustRevalidate) | flagIf(f.Retimed, flagRetimed) | flagIf(m.Unsized, flagUnsized)
	flags |= flagIf(m.Resent, flagResent) | flagIf(m.Tagged, flagTagged)
	b = append(b, metaVersion, flags, byte(f.By), byte(m.Stale))
	b = le.AppendUint16(b, uint16(m.Status))
	for _, n := range [...]int64{f.Born, f.Expires, f.TTL.Milliseconds(), m.StaleUntil, m.Modified, int64(m.Digest)} {
		b = le.AppendUint64(b, uint64(n))
	}
	for _, n := range [...]int64{
		int64(f.WhileRevalidate / time.Second), int64(f.IfError / time.Second), m.ChunkSize, m.PartSize / max(m.ChunkSize, 1),
		int64(len(m.ETag)), int64(len(v.Vary)), int64(len(v.ID)),
	} {
		b = le.AppendUint32(b, uint32(n))
	}
	return bytesview.String(append(append(append(append(b, m.ETag...), v.Vary...), v.ID...), m.Lines...))
}

func flagIf(set bool, flag byte) byte {
	if set {
		return flag
	}
	return 0
}

// Decode refuses a version that it does not know, which then counts as a miss.
func (m *Meta) Decode(s string) bool {
	if len(s) < metaFixedSize || s[0] != metaVersion {
		return false
	}
	b := bytesview.Bytes(s)[:metaFixedSize]
	m.Status, m.Stale = int(le.Uint16(b[4:])), StaleReason(b[3])
	m.Unsized, m.Resent, m.Tagged = b[1]&flagUnsized != 0, b[1]&flagResent != 0, b[1]&flagTagged != 0
	m.Freshness = ttl.Freshness{
		Born: int64(le.Uint64(b[6:])), Expires: int64(le.Uint64(b[14:])),
		TTL: time.Duration(le.Uint64(b[22:])) * time.Millisecond, By: ttl.Source(b[2]),
		WhileRevalidate: time.Duration(le.Uint32(b[54:])) * time.Second,
		IfError:         time.Duration(le.Uint32(b[58:])) * time.Second,
		MustRevalidate:  b[1]&flagMustRevalidate != 0, Retimed: b[1]&flagRetimed != 0,
	}
	m.StaleUntil, m.Modified, m.Digest = int64(le.Uint64(b[30:])), int64(le.Uint64(b[38:])), le.Uint64(b[46:])
	m.ChunkSize = int64(le.Uint32(b[62:]))
	m.PartSize = m.ChunkSize * int64(le.Uint32(b[66:]))
	etagEnd := metaFixedSize + int64(le.Uint32(b[70:]))
	varyEnd := etagEnd + int64(le.Uint32(b[74:]))
	variantEnd := varyEnd + int64(le.Uint32(b[78:]))
	if variantEnd > int64(len(s)) || m.ChunkSize > store.ChunkLimit || le.Uint64(b[22:]) > math.MaxInt64/uint64(time.Millisecond) {
		return false
	}
	m.ETag, m.Variant, m.Lines = s[metaFixedSize:etagEnd], Variant{s[etagEnd:varyEnd], s[varyEnd:variantEnd]}, s[variantEnd:]
	return true
}
