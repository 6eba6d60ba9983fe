package store

import (
	"encoding/binary"
	"maps"

	"tiercache/ring/rendezvous"
)

// The two queues of S3-FIFO. New objects are on probation; what is hit there moves to main.
const (
	probationName = "probation"
	mainName      = "main"
)

// tableBlockSize bounds the table that an open segment keeps in RAM.
const tableBlockSize = 128 << 10

// log is a run of segments that are dropped oldest first. Whatever replaces, marks
// or deletes a record is written to that record's own log, and so outlives it.
// All of it is guarded by disk.mu.
type log struct {
	disk     *disk
	name     string
	segments []*segment
	bytes    int64
}

func (l *log) grow(n int64) {
	l.bytes += n
	l.disk.used.Add(n)
}

func (l *log) append(r *record) place {
	g := l.openSegment()
	at := place{g.handle(), g.append(r)}
	g.list(at.offset, r.entry)
	if g.end+int64(len(g.table)+len(g.open.postings)*postingSize) >= l.disk.segmentSize {
		g.seal()
	}
	return at
}

func (l *log) appendCheckpoint(flavour Marks) {
	l.append(&record{entry: checkpointEntry(flavour, l.disk.position, 0)})
}

func (l *log) openSegment() *segment {
	var previous uint64
	if n := len(l.segments); n > 0 {
		if !l.segments[n-1].sealed {
			return l.segments[n-1]
		}
		previous = l.segments[n-1].number
	}
	d := l.disk
	g := l.newSegment(d.nextNumber)
	l.adopt(g)
	g.put(segmentHeader(d.store.owner))
	// Each segment opens with the position, since the one that had it may be dropped.
	checkpoint := record{entry: checkpointEntry(checkpointOpening, d.position, previous)}
	g.list(g.append(&checkpoint), checkpoint.entry)
	return g
}

func (l *log) newSegment(number uint64) *segment {
	l.disk.nextNumber = max(l.disk.nextNumber, number+1)
	return &segment{disk: l.disk, log: l, number: number, salt: rendezvous.Mix(l.disk.store.seed ^ rendezvous.Mix(number))}
}

func (l *log) adopt(g *segment) {
	l.segments = append(l.segments, g)
	l.grow(g.end + blockAllowance)
	l.disk.changeHandles(func(handles map[uint32]*segment) { handles[g.handle()] = g })
}

// changeHandles copies the map, so that readers need no lock.
func (d *disk) changeHandles(change func(map[uint32]*segment)) {
	handles := maps.Clone(*d.handles.Load())
	change(handles)
	d.handles.Store(&handles)
}

// append writes a record and returns its offset.
func (g *segment) append(r *record) uint32 {
	offset := g.end
	var frame [frameSize]byte
	le.PutUint32(frame[:], entrySum(g.salt, offset, r.entry))
	le.PutUint32(frame[4:], uint32(len(r.entry)))
	for _, piece := range [...][]byte{frame[:], r.entry, r.meta, r.body} {
		g.put(piece)
	}
	if !g.queued {
		g.queued, g.disk.unwritten = true, append(g.disk.unwritten, g)
	}
	return uint32(offset)
}

// list adds an entry to the segment's table.
func (g *segment) list(offset uint32, e recordEntry) {
	g.table = append(binary.AppendUvarint(le.AppendUint32(g.table, offset), uint64(len(e))), e...)
	g.open.add(g.disk.store.terms(), offset, e)
	if len(g.table) < tableBlockSize {
		return
	}
	g.endBlock()
	if len(g.open.postings) >= runPostings {
		g.endRun()
	}
}

func (g *segment) endBlock() {
	g.blocks = append(g.blocks, g.appendTable(g.table))
	g.table = g.table[:0]
}

func (g *segment) appendTable(payload []byte) extent {
	r := newRecord(nil, kindTable, 0, id{}, payload, nil)
	return extent{g.append(&r), uint32(r.entry.recordSize())}
}

// seal ends the segment with the list of its table blocks, and in the entry that of its runs'
// summaries. The last four bytes give that record's size.
func (g *segment) seal() {
	if g.sealed {
		return
	}
	if len(g.table) > 0 {
		g.endBlock()
	}
	if g.open.firstBlock < len(g.blocks) {
		g.endRun()
	}
	var blocks, summaries []byte
	for _, block := range g.blocks {
		blocks = block.appendTo(blocks)
	}
	for i := range g.runs {
		summaries = g.runs[i].summary.appendTo(summaries)
	}
	blocks = le.AppendUint32(blocks, uint32(frameSize+payloadHead+len(summaries)+len(blocks)+4))
	r := newRecord(nil, kindSeal, 0, id{}, blocks, nil)
	r.entry = append(r.entry, summaries...)
	g.append(&r)
	g.table, g.sealed = nil, true
}

func (x extent) appendTo(b []byte) []byte {
	return le.AppendUint32(le.AppendUint32(b, x.offset), x.size)
}
