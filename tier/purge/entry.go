package purge

import (
	"encoding/binary"
	"errors"
)

// entryID names an entry everywhere. An issuer is one run of one node, so a node
// whose data directory was wiped, restored or cloned never reuses a number.
type entryID struct{ issuer, seq uint64 }

// nobody is the issuer of what a node decides on for itself.
const nobody = 0

// entry is the invalidation of one target or tag. Its times are Unix milliseconds on the holder's clock.
type entry struct {
	entryID
	command  Command
	issued   int64
	deadline int64  // of ExpireAfter
	once     uint64 // not 0 for a Sync item: only the first entry with this value takes effect

	vhost    string // "" with a tag: any
	target   string // path and query, before key rules
	tag      string
	urls     []string // keys
	patterns []string
}

var errBadEntry = errors.New("a purge entry cannot be read")

func (e *entry) appendTo(b []byte) []byte {
	for _, n := range [...]uint64{e.issuer, e.seq, uint64(e.command), uint64(e.issued), uint64(e.deadline), e.once} {
		b = binary.AppendUvarint(b, n)
	}
	for _, texts := range [...][]string{{e.vhost, e.target, e.tag}, e.urls, e.patterns} {
		b = binary.AppendUvarint(b, uint64(len(texts)))
		for _, text := range texts {
			b = append(binary.AppendUvarint(b, uint64(len(text))), text...)
		}
	}
	return b
}

// decode leaves any further bytes, which are a later release's.
func (e *entry) decode(b []byte) error {
	r := decoder{rest: b}
	e.entryID = entryID{r.number(), r.number()}
	command := r.number()
	e.command, e.issued, e.deadline, e.once = Command(command), int64(r.number()), int64(r.number()), r.number()
	names := r.texts()
	e.urls, e.patterns = r.texts(), r.texts()
	if r.short || len(names) != 3 || command < uint64(Purge) || command > uint64(HardPurge) || e.seq == 0 {
		return errBadEntry
	}
	e.vhost, e.target, e.tag = names[0], names[1], names[2]
	return nil
}

// shift moves the entry's times to a clock that is some milliseconds ahead.
func (e *entry) shift(ahead int64) {
	if e.issued += ahead; e.command == ExpireAfter {
		e.deadline += ahead
	}
}

// decoder reads variable-length fields. Past the end it gives zeros, and sets short.
type decoder struct {
	rest  []byte
	short bool
}

func (d *decoder) number() uint64 {
	value, n := binary.Uvarint(d.rest)
	if n <= 0 {
		d.rest, d.short = nil, true
		return 0
	}
	d.rest = d.rest[n:]
	return value
}

func (d *decoder) texts() []string {
	var texts []string
	for count := d.number(); count > 0 && !d.short; count-- {
		n := d.number()
		if n > uint64(len(d.rest)) {
			d.rest, d.short = nil, true
			break
		}
		texts, d.rest = append(texts, string(d.rest[:n])), d.rest[n:]
	}
	return texts
}

// record is an entry as one node's journal has it.
type record struct {
	entry
	position uint64 // in this node's own order
	received int64
	void     bool // it has no effect here
	// reset stands for entries, up to its id, that no peer has any more. It drops every object, and is not passed on.
	reset bool
}

const (
	flagVoid = 1 << iota
	flagReset
)

func (r *record) appendTo(b []byte) []byte {
	var flags uint64
	if r.void {
		flags |= flagVoid
	}
	if r.reset {
		flags |= flagReset
	}
	for _, n := range [...]uint64{r.position, uint64(r.received), flags} {
		b = binary.AppendUvarint(b, n)
	}
	return r.entry.appendTo(b)
}

func (r *record) decode(b []byte) error {
	d := decoder{rest: b}
	r.position, r.received = d.number(), int64(d.number())
	flags := d.number()
	r.void, r.reset = flags&flagVoid != 0, flags&flagReset != 0
	return r.entry.decode(d.rest)
}
