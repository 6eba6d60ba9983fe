package header

import (
	"iter"
	"strings"
)

// Cookie is one member of a Cookie field.
type Cookie struct {
	Name, Value string // the name is empty when there is no =, as browsers read it
	Text        string // both, as they were sent
}

// Cookies walks a request's cookies. net/http's parser would skip those that it finds invalid, and origins do not.
func (l List) Cookies() iter.Seq[Cookie] {
	return func(yield func(Cookie) bool) {
		for _, f := range l {
			if !f.Is("Cookie") {
				continue
			}
			for rest := f.Value; rest != ""; {
				var text string
				text, rest, _ = strings.Cut(rest, ";")
				text = strings.Trim(text, " \t")
				name, value, named := strings.Cut(text, "=")
				if !named {
					name, value = "", text
				}
				if text != "" && !yield(Cookie{strings.TrimRight(name, " \t"), strings.TrimLeft(value, " \t"), text}) {
					return
				}
			}
		}
	}
}
