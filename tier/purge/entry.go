package purge

import (
	"encoding/binary"
	"errors"

	"tiercache/store/varint"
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

	host        string   // as the caller named it, unless that is vhost
	otherVhosts []string // that it names on this node
}

var errBadEntry = errors.New("a purge entry cannot be read")

func (e *entry) appendTo(b []byte) []byte {
	for _, n := range [...]uint64{e.issuer, e.seq, uint64(e.command), uint64(e.issued), uint64(e.deadline), e.once} {
		b = binary.AppendUvarint(b, n)
	}
	lists := [][]string{{e.vhost, e.target, e.tag}, e.urls, e.patterns}
	if e.host != "" || len(e.otherVhosts) > 0 {
		lists = append(lists, append([]string{e.host}, e.otherVhosts...))
	}
	for _, texts := range lists {
		b = binary.AppendUvarint(b, uint64(len(texts)))
		for _, text := range texts {
			b = varint.AppendString(b, text)
		}
	}
	return b
}

// decode leaves any further bytes, which are a later release's.
func (e *entry) decode(b []byte) error {
	r := varint.Reader{Rest: b}
	e.entryID = entryID{r.Uint(), r.Uint()}
	command := r.Uint()
	e.command, e.issued, e.deadline, e.once = Command(command), int64(r.Uint()), int64(r.Uint()), r.Uint()
	names := readTexts(&r)
	e.urls, e.patterns = readTexts(&r), readTexts(&r)
	if r.Short || len(names) != 3 || command < uint64(Purge) || command > uint64(HardPurge) || e.seq == 0 {
		return errBadEntry
	}
	e.vhost, e.target, e.tag = names[0], names[1], names[2]
	if len(r.Rest) == 0 {
		return nil
	}
	if hosts := readTexts(&r); len(hosts) > 0 && !r.Short {
		e.host = hosts[0]
		e.otherVhosts = append(e.otherVhosts, hosts[1:]...)
	}
	return nil
}

// shift moves the entry's times to a clock that is some milliseconds ahead.
func (e *entry) shift(ahead int64) {
	e.issued += ahead
	if e.command == ExpireAfter {
		e.deadline += ahead
	}
}

// readTexts reads a count and that many strings, which it copies.
func readTexts(r *varint.Reader) []string {
	var texts []string
	for count := r.Uint(); count > 0; count-- {
		text := r.Bytes()
		if r.Short {
			break
		}
		texts = append(texts, string(text))
	}
	return texts
}

// journalRecord is an entry as one node's journal has it.
type journalRecord struct {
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

func (r *journalRecord) appendTo(b []byte) []byte {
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

func (r *journalRecord) decode(b []byte) error {
	d := varint.Reader{Rest: b}
	r.position, r.received = d.Uint(), int64(d.Uint())
	flags := d.Uint()
	r.void, r.reset = flags&flagVoid != 0, flags&flagReset != 0
	return r.entry.decode(d.Rest)
}
