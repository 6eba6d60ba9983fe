package rules

import (
	"errors"
	"strconv"
	"strings"
)

// errExpect: net/http takes the field out of an HTTP/2 request and leaves no trace, so a rule would miss it there.
var errExpect = errors.New("rules cannot see Expect, which the node answers itself")

// unlisted gives a field that the front keeps out of Header, by its name in any letter case.
// An HTTP/2 body of unknown length counts as chunked, which is how it goes upstream.
func (r *Request) unlisted(name string) (value string, present bool) {
	switch {
	case r.Host != "" && strings.EqualFold(name, "Host"):
		return r.Host, true
	case r.StatesLength && strings.EqualFold(name, "Content-Length"):
		return strconv.FormatInt(r.BodyLength, 10), true
	case r.BodyLength < 0 && strings.EqualFold(name, "Transfer-Encoding"):
		return "chunked", true
	}
	return "", false
}

func (r *Request) hasField(name string) bool {
	_, present := r.unlisted(name)
	return present || r.Header.Has(name)
}

// field gives all the values of a field as one.
func (r *Request) field(name string) string {
	if value, present := r.unlisted(name); present {
		return value
	}
	return r.Header.Joined(name)
}
