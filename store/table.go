package store

import (
	"math"
	"slices"

	"tiercache/store/varint"
)

// tableCursor is how far a segment's table has been read. The open block keeps
// its number and its bytes when it is written, so a cursor can follow a growing segment.
type tableCursor struct{ block, offset int }

// tableReader reads tables through one buffer.
type tableReader struct{ buffer []byte }

// next returns the entries after the cursor, a block at most, and moves the cursor. It gives none at the end.
func (t *tableReader) next(g *segment, at *tableCursor) ([]byte, error) {
	for {
		g.disk.mu.Lock()
		if at.block == len(g.blocks) {
			t.buffer = append(t.buffer[:0], g.table[at.offset:]...)
			at.offset = len(g.table)
			g.disk.mu.Unlock()
			return t.buffer, nil
		}
		block := g.blocks[at.block]
		g.disk.mu.Unlock()

		t.buffer = slices.Grow(t.buffer[:0], int(block.size))[:block.size]
		entries, err := g.readTable(t.buffer, block.offset)
		if err != nil {
			return nil, err
		}
		entries = entries[at.offset:]
		*at = tableCursor{block: at.block + 1}
		if len(entries) > 0 {
			return entries, nil
		}
	}
}

// readTable fills b with a record of kindTable, and returns its payload.
func (g *segment) readTable(b []byte, offset uint32) ([]byte, error) {
	e, payload, err := g.readRecord(b, offset)
	if err == nil && e.kind() != kindTable {
		return nil, errDamaged
	}
	return payload, err
}

// readEntry reads the entry of the record at an offset, and little of its payload.
func (g *segment) readEntry(buffer *[]byte, offset uint32) (recordEntry, bool) {
	g.disk.mu.Lock()
	left := g.end - int64(offset)
	g.disk.mu.Unlock()
	for size := min(512, left); size >= frameSize && size <= min(frameSize+maxEntry, left); {
		*buffer = slices.Grow((*buffer)[:0], int(size))[:size]
		if g.readAt(*buffer, int64(offset)) != nil {
			break
		}
		needed := frameSize + int64(le.Uint32((*buffer)[4:]))
		if needed <= size {
			return parseEntry(*buffer, g.salt, int64(offset))
		}
		size = needed
	}
	return nil, false
}

// each visits the entries after the cursor, in the order of their writing, until visit returns false.
func (t *tableReader) each(g *segment, at *tableCursor, visit func(offset uint32, e recordEntry) bool) error {
	return t.eachBefore(g, at, math.MaxInt, visit)
}

// eachBefore is each that stops before a block.
func (t *tableReader) eachBefore(g *segment, at *tableCursor, end int, visit func(offset uint32, e recordEntry) bool) error {
	for at.block < end {
		entries, err := t.next(g, at)
		if err != nil || len(entries) == 0 {
			return err
		}
		for r := (varint.Reader{Rest: entries}); len(r.Rest) > 0; {
			if len(r.Rest) < 4 {
				return errDamaged
			}
			offset := le.Uint32(r.Rest)
			r.Rest = r.Rest[4:]
			e := recordEntry(r.Bytes())
			if !e.valid() {
				return errDamaged
			}
			if !visit(offset, e) {
				return nil
			}
		}
		if at.offset > 0 {
			return nil // that was the open block; chasing it might never end
		}
	}
	return nil
}

// readSeal finds the table blocks and the runs of a segment that was sealed.
func (g *segment) readSeal(tables *tableReader) bool {
	var last [4]byte
	if g.end < headerSize+frameSize+payloadHead+4 || g.readAt(last[:], g.end-4) != nil {
		return false
	}
	size := int64(le.Uint32(last[:]))
	if size > min(g.end-headerSize, maxPayload) {
		return false
	}
	b := make([]byte, size)
	if g.readAt(b, g.end-size) != nil {
		return false
	}
	e, list, err := parseRecord(b, g.salt, g.end-size)
	if err != nil || e.kind() != kindSeal {
		return false
	}
	blocks, sound := parseExtents(list)
	summaries, _ := parseExtents(e[payloadHead:])
	g.blocks = blocks
	g.runs = g.readRuns(tables, summaries)
	return sound && (g.runs != nil || g.summarise(tables) == nil)
}

func parseExtents(list []byte) (extents []extent, ok bool) {
	for ; len(list) >= 8; list = list[8:] {
		x := extent{le.Uint32(list), le.Uint32(list[4:])}
		if x.size > frameSize+payloadHead+maxPayload {
			return nil, false
		}
		extents = append(extents, x)
	}
	return extents, true
}

// scan walks the records of a segment that has no usable table, reading no more of
// the payloads than it must. At bytes that are no record it calls hole, and looks for the next one.
func (g *segment) scan(visit func(offset uint32, e recordEntry), hole func()) error {
	const largestHead = frameSize + maxEntry
	end := g.end
	buffer := make([]byte, min(4*largestHead, end))
	var window []byte // the file from at
	lost := false
	for at := int64(headerSize); at < end; {
		if int64(len(window)) < min(largestHead, end-at) {
			window = buffer[:min(int64(len(buffer)), end-at)]
			if err := g.readAt(window, at); err != nil {
				return err
			}
		}
		step := 1
		e, ok := parseEntry(window, g.salt, at)
		ok = ok && at+int64(e.recordSize()) <= end
		if ok {
			step = e.recordSize()
			if e.kind() < kindTable {
				visit(uint32(at), e)
			}
		} else if !lost {
			hole()
		}
		lost = !ok
		at, window = at+int64(step), window[min(step, len(window)):]
	}
	return nil
}
