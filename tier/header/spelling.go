package header

import "slices"

// CGI, WSGI and PHP turn a field's name into a variable's, and so read X_Foo, or even X.Foo, as X-Foo.

func isAlphanumeric(c byte) bool { return 'a' <= c|0x20 && c|0x20 <= 'z' || '0' <= c && c <= '9' }

// ReadsAs reports whether some origin would take the field for one of the given name.
func (f Field) ReadsAs(name string) bool { return len(f.Name) == len(name) && readAlike(f.Name, name) }

func readAlike(one, other string) bool {
	for i := range len(one) {
		if a, b := one[i], other[i]; (isAlphanumeric(a) || isAlphanumeric(b)) && (a|0x20 != b|0x20 || isAlphanumeric(a) != isAlphanumeric(b)) {
			return false
		}
	}
	return true
}

// ReadsAsAny is ReadsAs for several names.
func (f Field) ReadsAsAny(names []string) bool {
	for _, name := range names {
		if f.ReadsAs(name) {
			return true
		}
	}
	return false
}

// OddlySpelled reports whether the name has anything but letters, digits and hyphens.
func (f Field) OddlySpelled() bool {
	for i := range len(f.Name) {
		if c := f.Name[i]; c != '-' && !isAlphanumeric(c) {
			return true
		}
	}
	return false
}

// PlainName is the name with a hyphen for each odd character.
func (f Field) PlainName() string {
	name := []byte(f.Name)
	for i, c := range name {
		if !isAlphanumeric(c) {
			name[i] = '-'
		}
	}
	return string(name)
}

// DelSpellings removes every line that reads as one of the given names, in place.
func (l *List) DelSpellings(names ...string) {
	*l = slices.DeleteFunc(*l, func(f Field) bool { return f.ReadsAsAny(names) })
}
