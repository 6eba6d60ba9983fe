package peerproto

import (
	"fmt"
	"strconv"
	"strings"

	"tiercache/tier/header"
)

const declinedField = "Tiercache-Declined"

// Meaning sums up the settings by which a node understands the requests of one vhost.
// Settings always differ during a roll-out, so a parent compares a child's with its own.
type Meaning struct {
	Hosts  uint64 // the name and aliases, in any order
	Others uint64 // every vhost's hosts, if this one takes those that the others leave; else 0
	Copies uint64 // the key settings that give a URL several entries; 0 for none
	URLs   uint64 // the key settings that make its URL
	Bypass uint64
	Edits  uint64 // the header rules for requests
	ByHost bool   // the origin gets the client's Host
}

func (m Meaning) String() string {
	text := fmt.Sprintf("hosts=%x others=%x copies=%x urls=%x bypass=%x edits=%x", m.Hosts, m.Others, m.Copies, m.URLs, m.Bypass, m.Edits)
	if m.ByHost {
		text += " host=1"
	}
	return text
}

// ParseMeaning is the inverse of String.
func ParseMeaning(text string) (m Meaning) {
	for pair := range strings.SplitSeq(text, " ") {
		name, value, _ := strings.Cut(pair, "=")
		n, _ := strconv.ParseUint(value, 16, 64)
		switch name {
		case "hosts":
			m.Hosts = n
		case "others":
			m.Others = n
		case "copies":
			m.Copies = n
		case "urls":
			m.URLs = n
		case "bypass":
			m.Bypass = n
		case "edits":
			m.Edits = n
		case "host":
			m.ByHost = true
		}
	}
	return m
}

// Decline is the field by which a parent says that it lacks the child's vhost, and has done nothing with the request.
var Decline = header.Field{Name: declinedField, Value: "unknown-vhost"}

// Declined reports whether a response has that field.
func Declined(fields header.List) bool { return fields.Has(declinedField) }

// OwnFields returns the Tiercache- fields of a request.
func OwnFields(fields header.List) (own header.List) {
	for _, f := range fields {
		if f.HasPrefix(fieldPrefix) {
			own = append(own, f)
		}
	}
	return own
}
