// Package bytesview converts between strings and bytes without copying, for paths that
// must not allocate. The result shares its memory with the argument.
package bytesview

import "unsafe"

// String reads b as a string, which is valid for as long as b does not change.
func String(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }

// Bytes reads s as bytes, which must not be written to.
func Bytes(s string) []byte { return unsafe.Slice(unsafe.StringData(s), len(s)) }
