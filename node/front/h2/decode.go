package h2

import (
	"encoding/binary"
	"errors"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"tiercache/node/front/heads"
	"tiercache/store/bytesview"
	"tiercache/tier/header"
)

const tableSize = 4096

var errCompression = http2.ConnectionError(http2.ErrCodeCompression)

// decoder reads header blocks. hpack keeps the dynamic table, and decodes whatever enters it.
// It would allocate for other literals too, such as every :path, so those go to the request's arena.
type decoder struct {
	table   *hpack.Decoder
	emitted hpack.HeaderField
	tainted bool    // a malformed or unread field has entered the table, so what comes from there needs checking too
	index   [4]byte // for asking the table about a name
}

func (d *decoder) init() {
	d.table = hpack.NewDecoder(tableSize, func(f hpack.HeaderField) { d.emitted = f })
}

// decode passes every field of a block to the head, since the table must see them all even if the request is bad.
func (d *decoder) decode(block []byte, into *heads.Builder) error {
	block, err := d.resize(block)
	for len(block) > 0 && err == nil {
		var f hpack.HeaderField
		// A byte can name 4 KiB of the table, so what is past the limit, and will be left out, is not read.
		wanted, checked := into.Room >= 0, false
		switch first := block[0]; {
		case first&0x80 != 0:
			f, block, err = d.readIndexed(block)
			checked = !d.tainted
		case first&0x40 != 0:
			f, block, err = d.readIntoTable(block)
			checked = wanted && heads.WellFormed(f.Name, f.Value)
			d.tainted = d.tainted || !checked
		case first&0x20 == 0:
			f, block, err = d.readLiteral(block, into.Text)
		default:
			return errCompression // a size update may only come first
		}
		if err == nil {
			into.Take(header.Field{Name: f.Name, Value: f.Value}, !wanted || checked || heads.WellFormed(f.Name, f.Value))
		}
	}
	d.emitted = hpack.HeaderField{}
	if err != nil {
		return errCompression
	}
	return nil
}

// resize applies the size updates at the start of a block.
func (d *decoder) resize(block []byte) ([]byte, error) {
	for len(block) > 0 && block[0]&0xe0 == 0x20 {
		size, rest, err := cutInteger(block, 5)
		if err != nil || size > tableSize {
			return nil, errCompression
		}
		d.table.SetMaxDynamicTableSize(uint32(size))
		block = rest
	}
	return block, nil
}

func (d *decoder) readIndexed(block []byte) (hpack.HeaderField, []byte, error) {
	_, rest, err := cutInteger(block, 7)
	if err == nil {
		_, err = d.table.Write(block[:len(block)-len(rest)])
	}
	return d.emitted, rest, err
}

func (d *decoder) readIntoTable(block []byte) (hpack.HeaderField, []byte, error) {
	l, rest, err := cutLiteral(block, 6)
	if err == nil {
		_, err = d.table.Write(block[:l.size])
	}
	return d.emitted, rest, err
}

func (d *decoder) readLiteral(block []byte, text *heads.Arena) (f hpack.HeaderField, rest []byte, err error) {
	l, rest, err := cutLiteral(block, 4)
	switch {
	case err != nil:
	case l.nameIndex == 0:
		f.Name, err = l.name.decode(text)
	default:
		_, err = d.table.Write(appendInteger(d.index[:0], 0x80, 7, l.nameIndex))
		f.Name = d.emitted.Name
	}
	if err == nil {
		f.Value, err = l.value.decode(text)
	}
	return f, rest, err
}

// literal is a field that is spelled out (RFC 7541 section 6.2).
type literal struct {
	nameIndex   uint64 // 0 if the name is spelled out too
	name, value coded
	size        int
}

type coded struct {
	bytes   []byte
	huffman bool
}

func (c coded) decode(text *heads.Arena) (string, error) {
	if !c.huffman {
		return bytesview.String(c.bytes), nil
	}
	start := len(*text)
	_, err := hpack.HuffmanDecode(text, c.bytes)
	return text.Since(start), err
}

var errTruncated = errors.New("the header block is cut short")

func cutLiteral(block []byte, bits int) (l literal, rest []byte, err error) {
	l.nameIndex, rest, err = cutInteger(block, bits)
	if err == nil && l.nameIndex == 0 {
		l.name, rest, err = cutString(rest)
	}
	if err == nil {
		l.value, rest, err = cutString(rest)
	}
	l.size = len(block) - len(rest)
	return l, rest, err
}

func cutString(b []byte) (coded, []byte, error) {
	length, rest, err := cutInteger(b, 7)
	if err != nil || length > uint64(len(rest)) {
		return coded{}, nil, errTruncated
	}
	return coded{rest[:length], b[0]&0x80 != 0}, rest[length:], nil
}

func cutInteger(b []byte, bits int) (uint64, []byte, error) {
	if len(b) == 0 {
		return 0, nil, errTruncated
	}
	limit := uint64(1)<<bits - 1
	if n := uint64(b[0]) & limit; n < limit {
		return n, b[1:], nil
	}
	more, size := binary.Uvarint(b[1:])
	if size <= 0 || size > binary.MaxVarintLen32 {
		return 0, nil, errTruncated
	}
	return limit + more, b[1+size:], nil
}
