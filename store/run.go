package store

import (
	"encoding/binary"
	"slices"

	"tiercache/store/varint"
)

// A segment's table blocks are grouped into runs, each with an inverted index: sorted postings
// in pages on disk, and in RAM only what picks a page or shows that none need be read.
const (
	// runPostings ends a run at the next end of a block. It bounds what an open segment keeps in RAM.
	runPostings  = 64 << 10
	pagePostings = 256
	postingSize  = 8
	pageRecord   = frameSize + payloadHead + pagePostings*postingSize

	// The filters of a run share filterBits for each of its objects and chunks, and tags may take tagBits of them.
	filterBits  = 20
	tagBits     = 12
	bitsPerTerm = 16
	// maxFilterBits keeps a run's summary within one record.
	maxFilterBits = 2 << 20

	// Reading one record costs about as much as going through this many entries of a table.
	recordCost = 16
)

// posting is a term, and below it the offset of an object's record.
type posting uint64

func (p posting) term() term     { return term(p >> 32) }
func (p posting) offset() uint32 { return uint32(p) }

// run is never changed once a segment has it.
type run struct {
	filters         [partTerm + 1]bloom // by kind; the other kinds have none
	firstBlock, end int
	objects         int
	common          []term // sorted; so many objects have them that they have no postings
	pageStarts      []term
	pagesAt         uint32
	postings        int
	summary         extent // its record; zero for a run that is in RAM alone, and has no pages
}

// fewEnough reports whether reading so many records is cheaper than reading the run's blocks.
func (r *run) fewEnough(records int) bool { return records <= max(r.objects/recordCost, recordCost) }

func (r *run) mayHave(t term) bool { return t.kind() > partTerm || r.filters[t.kind()].mayHave(t) }

// openRun gathers the postings of the blocks that are in no run yet.
type openRun struct {
	postings         []posting // only appended to, so that a sweep can read them without a lock
	firstBlock       int
	objects, records int

	object Object
	terms  []term
}

func (o *openRun) add(h termHasher, offset uint32, e recordEntry) {
	if e.kind() >= kindObject {
		o.records++
	}
	if e.kind() != kindObject {
		return
	}
	o.objects++
	e.describe(&o.object) // a sweep passes over an entry that makes no sense, whatever its terms
	o.terms = h.appendObjectTerms(o.terms[:0], &o.object)
	for _, t := range o.terms {
		o.postings = append(o.postings, posting(t)<<32|posting(offset))
	}
}

// close ends the run before a block, and returns the postings for its pages.
func (o *openRun) close(end int) (run, []posting) {
	r := run{firstBlock: o.firstBlock, end: end, objects: o.objects}
	sorted := slices.Compact(sortedByTerm(o.postings))
	var filtered [partTerm + 1][]term
	kept := sorted[:0]
	for len(sorted) > 0 {
		t, n := sorted[0].term(), 1
		for n < len(sorted) && sorted[n].term() == t {
			n++
		}
		if t.kind() <= partTerm {
			filtered[t.kind()] = append(filtered[t.kind()], t)
		}
		if r.fewEnough(n) {
			kept = append(kept, sorted[:n]...)
		} else {
			r.common = append(r.common, t)
		}
		sorted = sorted[n:]
	}
	forTags := min(len(filtered[tagTerm])*bitsPerTerm, o.records*tagBits)
	forParts := min(len(filtered[partTerm])*bitsPerTerm, o.records*filterBits-forTags)
	for k, bits := range [...]int{tagTerm: forTags, partTerm: forParts} {
		r.filters[k] = newBloom(min(bits, maxFilterBits))
		for _, t := range filtered[k] {
			r.filters[k].add(t)
		}
	}
	*o = openRun{firstBlock: end}
	return r, kept
}

// sortedByTerm is a radix sort into a new slice, for it runs under the disk's lock. Offsets keep their order.
func sortedByTerm(postings []posting) []posting {
	const digit = 11
	if len(postings) < 1<<digit {
		return slices.Sorted(slices.Values(postings))
	}
	from, to, spare := postings, make([]posting, len(postings)), make([]posting, len(postings))
	for shift := 32; shift < 64; shift += digit {
		var starts [1<<digit + 1]int32
		for _, p := range from {
			starts[p>>shift&(1<<digit-1)+1]++
		}
		for i := range 1 << digit {
			starts[i+1] += starts[i]
		}
		for _, p := range from {
			at := &starts[p>>shift&(1<<digit-1)]
			to[*at] = p
			*at++
		}
		from, to, spare = to, spare, to
	}
	return from
}

// endRun writes the pages and the summary of the blocks since the last run. The first release
// takes them for table blocks that the seal does not list, and ignores them.
func (g *segment) endRun() {
	r, postings := g.open.close(len(g.blocks))
	r.pagesAt, r.postings = uint32(g.end), len(postings)
	r.pageStarts = make([]term, 0, (len(postings)+pagePostings-1)/pagePostings)
	var payload []byte
	for page := range slices.Chunk(postings, pagePostings) {
		r.pageStarts, payload = append(r.pageStarts, page[0].term()), payload[:0]
		for _, p := range page {
			payload = le.AppendUint64(payload, uint64(p))
		}
		g.appendTable(payload)
	}
	r.summary = g.appendTable(r.appendSummary(payload[:0]))
	g.runs = append(g.runs, r)
}

// summaryVersion covers a summary, its pages and their terms. A run of another version is made anew in RAM.
const summaryVersion = 1

func (r *run) appendSummary(b []byte) []byte {
	for _, n := range [...]int{summaryVersion, r.firstBlock, r.end, r.objects, int(r.pagesAt), r.postings} {
		b = binary.AppendUvarint(b, uint64(n))
	}
	for _, terms := range [...][]term{r.common, r.pageStarts} {
		b = binary.AppendUvarint(b, uint64(4*len(terms)))
		for _, t := range terms {
			b = le.AppendUint32(b, uint32(t))
		}
	}
	for _, filter := range r.filters {
		b = binary.AppendUvarint(b, uint64(8*len(filter)))
		for _, word := range filter {
			b = le.AppendUint64(b, word)
		}
	}
	return b
}

func parseSummary(b []byte) (r run, ok bool) {
	in := varint.Reader{Rest: b}
	if in.Uint() != summaryVersion {
		return r, false
	}
	r.firstBlock, r.end, r.objects, r.pagesAt, r.postings = int(in.Uint()), int(in.Uint()), int(in.Uint()), uint32(in.Uint()), int(in.Uint())
	for _, terms := range [...]*[]term{&r.common, &r.pageStarts} {
		list := in.Bytes()
		*terms = make([]term, len(list)/4)
		for i := range *terms {
			(*terms)[i] = term(le.Uint32(list[4*i:]))
		}
	}
	for k := range r.filters {
		list := in.Bytes()
		r.filters[k] = make(bloom, len(list)/8)
		for i := range r.filters[k] {
			r.filters[k][i] = le.Uint64(list[8*i:])
		}
	}
	return r, !in.Short && r.postings >= 0 && len(r.pageStarts) == (r.postings+pagePostings-1)/pagePostings
}

// readRuns loads the summaries that a seal lists. It gives none unless they cover every block.
func (g *segment) readRuns(tables *tableReader, summaries []extent) []run {
	runs, covered := make([]run, 0, len(summaries)), 0
	for _, at := range summaries {
		tables.buffer = slices.Grow(tables.buffer[:0], int(at.size))[:at.size]
		payload, err := g.readTable(tables.buffer, at.offset)
		r, ok := parseSummary(payload)
		if err != nil || !ok || r.firstBlock != covered || r.end <= covered {
			return nil
		}
		r.summary = at
		runs, covered = append(runs, r), r.end
	}
	if covered != len(g.blocks) {
		return nil
	}
	return runs
}

// summarise makes runs in RAM for a sealed segment that has none on disk. Without pages, they only let blocks be skipped.
func (g *segment) summarise(tables *tableReader) error {
	var open openRun
	add := func(offset uint32, e recordEntry) bool { open.add(g.disk.store.terms(), offset, e); return true }
	for block := range g.blocks {
		if err := tables.eachBefore(g, &tableCursor{block: block}, block+1, add); err != nil {
			return err
		}
		if len(open.postings) >= runPostings || block == len(g.blocks)-1 {
			r, _ := open.close(block + 1)
			g.runs = append(g.runs, r)
		}
	}
	return nil
}

func (s *Store) terms() termHasher { return termHasher(s.seed) }
