// Package varint reads and writes the variable-length fields of our binary formats:
// unsigned varints, and byte strings prefixed with their length.
package varint

import "encoding/binary"

// AppendString appends s with its length, for Reader.Bytes to read.
func AppendString(b []byte, s string) []byte {
	return append(binary.AppendUvarint(b, uint64(len(s))), s...)
}

// Reader consumes fields from Rest. Past the end it returns zeros and sets Short, so
// that a decoder checks once, after its last field.
type Reader struct {
	Rest  []byte
	Short bool
}

// Uint reads an unsigned varint.
func (r *Reader) Uint() uint64 {
	value, n := binary.Uvarint(r.Rest)
	if n <= 0 {
		r.Rest, r.Short = nil, true
		return 0
	}
	r.Rest = r.Rest[n:]
	return value
}

// Bytes reads a length and that many bytes, which share the input's memory.
func (r *Reader) Bytes() []byte {
	n := r.Uint()
	if n > uint64(len(r.Rest)) {
		r.Rest, r.Short = nil, true
		return nil
	}
	b := r.Rest[:n:n]
	r.Rest = r.Rest[n:]
	return b
}
