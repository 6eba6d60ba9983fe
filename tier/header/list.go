// Package header holds HTTP header fields as an ordered list, and the small
// pieces of field syntax that several packages share.
package header

import (
	"iter"
	"slices"
	"strings"
)

// Field is one header line.
type Field struct{ Name, Value string }

// List is a header section in wire order. Names compare without regard to case.
type List []Field

// Is reports whether the field has the given name.
func (f Field) Is(name string) bool {
	return len(f.Name) == len(name) && strings.EqualFold(f.Name, name)
}

// IsAny is Is for several names.
func (f Field) IsAny(names []string) bool {
	for _, name := range names {
		if f.Is(name) {
			return true
		}
	}
	return false
}

// HasPrefix reports whether the field's name begins with prefix.
func (f Field) HasPrefix(prefix string) bool {
	return len(f.Name) >= len(prefix) && strings.EqualFold(f.Name[:len(prefix)], prefix)
}

// Lookup returns the first value of name.
func (l List) Lookup(name string) (string, bool) {
	for _, f := range l {
		if f.Is(name) {
			return f.Value, true
		}
	}
	return "", false
}

// Get returns the first value of name, or "".
func (l List) Get(name string) string {
	value, _ := l.Lookup(name)
	return value
}

// Has reports whether name is present, even with an empty value.
func (l List) Has(name string) bool {
	_, ok := l.Lookup(name)
	return ok
}

// Joined returns all values of name as one comma-separated value.
func (l List) Joined(name string) string {
	joined, found := "", false
	for _, f := range l {
		switch {
		case !f.Is(name):
		case found:
			joined += ", " + f.Value
		default:
			joined, found = f.Value, true
		}
	}
	return joined
}

// HasToken reports whether the list-valued field name holds token.
func (l List) HasToken(name, token string) bool {
	for member := range Members(l.Joined(name)) {
		if strings.EqualFold(member, token) {
			return true
		}
	}
	return false
}

// Add appends a line.
func (l *List) Add(name, value string) { *l = append(*l, Field{name, value}) }

// Set replaces every line of name with one.
func (l *List) Set(name, value string) {
	l.Del(name)
	l.Add(name, value)
}

// Del removes every line of the given names, in place.
func (l *List) Del(names ...string) {
	*l = slices.DeleteFunc(*l, func(f Field) bool { return f.IsAny(names) })
}

// Clone returns a list that can be changed without touching l.
func (l List) Clone() List { return append(make(List, 0, len(l)+4), l...) }

// HopByHop are the fields that always describe one connection.
var HopByHop = []string{
	"Connection", "Keep-Alive", "Proxy-Connection", "TE", "Transfer-Encoding", "Upgrade", "Trailer",
	"Proxy-Authenticate", "Proxy-Authentication-Info", "Proxy-Authorization",
}

// DropHopByHop removes the fields that describe one connection (RFC 9110 section 7.6.1).
func (l *List) DropHopByHop() {
	for named := range Members(l.Joined("Connection")) {
		// A sender must not name these. Without them, a private response could be shared.
		if !strings.EqualFold(named, "Cache-Control") && !strings.EqualFold(named, "Vary") {
			l.Del(named)
		}
	}
	l.Del(HopByHop...)
}

// AppendTo appends the lines in wire form, without the closing blank line.
func (l List) AppendTo(dst []byte) []byte {
	for _, f := range l {
		dst = AppendField(dst, f.Name, f.Value)
	}
	return dst
}

// AppendField appends one line in wire form.
func AppendField(dst []byte, name, value string) []byte {
	dst = append(dst, name...)
	dst = append(dst, ": "...)
	dst = append(dst, value...)
	return append(dst, "\r\n"...)
}

// Lines walks a block that AppendTo wrote.
func Lines(block string) iter.Seq[Field] {
	return func(yield func(Field) bool) {
		for line := range strings.Lines(block) {
			name, value, _ := strings.Cut(strings.TrimSuffix(line, "\r\n"), ": ")
			if !yield(Field{name, value}) {
				return
			}
		}
	}
}

// FromBlock is the inverse of AppendTo.
func FromBlock(block string) List { return slices.AppendSeq(make(List, 0, 16), Lines(block)) }
