package purge

import (
	"cmp"
	"errors"
	"io/fs"
	"maps"
	"os"
	"slices"
	"time"

	"github.com/zeebo/xxh3"
)

const (
	// maxIssuers bounds the runs of nodes that a journal remembers after pruning their entries.
	maxIssuers = 8192
	// pageBytes is roughly the most entries that one message carries.
	pageBytes = 512 << 10
)

// issuerState is what a journal has of one issuer's entries: those after prunedUpTo, up to seen.
type issuerState struct {
	prunedUpTo, seen uint64
	changed          uint64 // the position at which seen last moved
}

// progress is one issuer's place in a vector.
type progress struct {
	Issuer uint64 `json:"issuer,string"`
	Seq    uint64 `json:"seq"`
}

// count moves the vector. A record after a gap, which damage leaves, does not: peers fill the gap. It needs mu.
func (j *Journal) count(r *journalRecord) {
	j.latest.Store(r.position)
	if r.once != 0 {
		j.once.put(r.once, struct{}{})
	}
	if r.issuer == nobody {
		return
	}
	issuer := j.issuers[r.issuer]
	if issuer == nil {
		issuer = new(issuerState)
		j.issuers[r.issuer] = issuer
	}
	switch {
	case r.reset && r.seq > issuer.seen:
		*issuer = issuerState{prunedUpTo: r.seq, seen: r.seq, changed: r.position}
	case r.seq == issuer.seen+1:
		issuer.seen, issuer.changed = r.seq, r.position
	}
}

// seen is the number up to which the journal has had all of an issuer's entries.
func (j *Journal) seen(issuer uint64) uint64 {
	j.mu.Lock()
	defer j.mu.Unlock()
	if known := j.issuers[issuer]; known != nil {
		return known.seen
	}
	return 0
}

func (j *Journal) tookEffect(once uint64) bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	_, found := j.once.get(once)
	return found
}

// vector lists the issuers that have moved since a position, or all for 0, and the position that it is true for.
func (j *Journal) vector(since uint64) ([]progress, uint64) {
	j.mu.Lock()
	defer j.mu.Unlock()
	var vector []progress
	for id, issuer := range j.issuers {
		if issuer.seen > 0 && (since == 0 || issuer.changed > since) {
			vector = append(vector, progress{id, issuer.seen})
		}
	}
	return vector, max(j.latest.Load(), 1)
}

// coveredBy is the latest position such that a vector has all of each issuer that has not moved since.
func (j *Journal) coveredBy(vector []progress) uint64 {
	has := map[uint64]uint64{}
	for _, p := range vector {
		has[p.Issuer] = p.Seq
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	position := max(j.latest.Load(), 1)
	for id, issuer := range j.issuers {
		if has[id] < issuer.seen {
			position = min(position, max(issuer.changed, 1)-1)
		}
	}
	return position
}

// digest is equal for equal vectors, in any order.
func digest(vector []progress) uint64 {
	var sum uint64
	for _, p := range vector {
		sum += xxh3.Hash(le.AppendUint64(le.AppendUint64(make([]byte, 0, 16), p.Issuer), p.Seq))
	}
	return sum
}

// page is some of what a peer lacks, oldest first.
type page struct {
	Now      int64      `json:"now"`              // the sender's clock
	Pruned   []progress `json:"floors,omitempty"` // what it lacks and the sender no longer has
	Entries  [][]byte   `json:"entries,omitempty"`
	More     bool       `json:"more,omitempty"`
	Starting bool       `json:"starting,omitempty"` // the sender has not caught up
}

// missing returns what a peer with a vector lacks: of one issuer, or of all for 0.
func (j *Journal) missing(theirs []progress, only uint64) (page, error) {
	has := map[uint64]uint64{}
	for _, p := range theirs {
		has[p.Issuer] = p.Seq
	}
	var p page
	files := j.filesWith(has, only, &p)
	size := 0
	add := func(r *journalRecord) {
		if next, wanted := has[r.issuer]; !wanted || r.seq != next+1 || r.reset {
			return
		}
		p.More = p.More || size >= pageBytes
		if !p.More {
			encoded := r.entry.appendTo(nil)
			p.Entries, size, has[r.issuer] = append(p.Entries, encoded), size+len(encoded), r.seq
		}
	}
	for _, f := range files {
		for _, r := range f.records[firstAfter(f.records, entryID{only, has[only]}):] {
			add(r)
		}
		if f.records == nil {
			// One that was pruned just now is listed in Pruned the next time.
			if _, err := readFile(f.path, add, func() {}); err != nil && !errors.Is(err, fs.ErrNotExist) {
				return page{}, err
			}
		}
		if p.More {
			break
		}
	}
	return p, nil
}

// firstAfter spares a push, which wants the last few records, a walk through the whole file.
func firstAfter(records []*journalRecord, id entryID) int {
	if id.issuer == 0 {
		return 0
	}
	at := len(records)
	for at > 0 && records[at-1].entryID != id {
		at--
	}
	return at
}

// filesWith copies the files that hold what a peer lacks, and leaves in has only the issuers concerned.
func (j *Journal) filesWith(has map[uint64]uint64, only uint64, p *page) []journalFile {
	j.mu.Lock()
	defer j.mu.Unlock()
	maps.DeleteFunc(has, func(id, _ uint64) bool { return j.issuers[id] == nil })
	for id, issuer := range j.issuers {
		switch {
		case only != 0 && id != only || has[id] >= issuer.seen:
			delete(has, id)
		case has[id] < issuer.prunedUpTo:
			p.Pruned, has[id] = append(p.Pruned, progress{id, issuer.prunedUpTo}), issuer.prunedUpTo
		default:
			has[id] = max(has[id], issuer.prunedUpTo) // present even when 0
		}
	}
	var files []journalFile
	for _, f := range j.files {
		for id, seq := range has {
			if f.last[id] > seq {
				files = append(files, journalFile{path: f.path, records: f.records})
				break
			}
		}
	}
	return files
}

// after reads the records past a position. The journal must not be pruned meanwhile.
func (j *Journal) after(position uint64, visit func(*journalRecord)) error {
	later := func(r *journalRecord) {
		if r.position > position {
			visit(r)
		}
	}
	for _, f := range j.filesAfter(position) {
		for _, r := range f.records {
			later(r)
		}
		if f.records != nil {
			continue
		}
		_, err := readFile(f.path, later, func() {})
		if err != nil {
			return err
		}
	}
	return nil
}

// prune removes the files that are older than the retention and that the store no
// longer needs, and any that take the journal over its size.
func (j *Journal) prune(checkpoint uint64, now time.Time) error {
	j.mu.Lock()
	var pruned []*journalFile
	for len(j.files) > 0 && len(j.files[0].pending) == 0 {
		f := j.files[0]
		expired := f.ends <= checkpoint && now.UnixMilli()-f.updated > j.retention.Milliseconds()
		if !expired && j.bytes <= j.sizeLimit {
			break
		}
		j.noteRemoval(f, now)
		if f == j.open {
			j.open = nil
		}
		for id, seq := range f.last {
			if issuer := j.issuers[id]; issuer != nil {
				issuer.prunedUpTo = max(issuer.prunedUpTo, min(seq, issuer.seen))
			}
		}
		f.close()
		pruned, j.files, j.bytes = append(pruned, f), j.files[1:], j.bytes-f.size
	}
	prunedUpTo, forgotten := j.prunedVector()
	j.mu.Unlock()
	if len(pruned) == 0 {
		return nil
	}
	err := j.update(func(s *state) {
		s.Pruned, s.Forgotten = prunedUpTo, max(s.Forgotten, forgotten)
		for _, f := range pruned {
			s.MissingUpTo = max(s.MissingUpTo, f.ends)
		}
	})
	for _, f := range pruned {
		if err == nil {
			err = os.Remove(f.path)
		}
	}
	return err
}

// prunedVector lists what has been pruned, after forgetting the oldest spent issuers if there are too many. It needs mu.
func (j *Journal) prunedVector() (prunedUpTo []progress, forgotten uint64) {
	for id, issuer := range j.issuers {
		if issuer.prunedUpTo > 0 {
			prunedUpTo = append(prunedUpTo, progress{id, issuer.prunedUpTo})
		}
	}
	slices.SortFunc(prunedUpTo, func(a, b progress) int { return cmp.Compare(a.Issuer, b.Issuer) })
	return slices.DeleteFunc(prunedUpTo, func(p progress) bool {
		if len(j.issuers) <= maxIssuers || j.issuers[p.Issuer].seen != p.Seq {
			return false
		}
		delete(j.issuers, p.Issuer)
		forgotten = p.Issuer
		return true
	}), forgotten
}

func (j *Journal) size() int64 {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.bytes
}
