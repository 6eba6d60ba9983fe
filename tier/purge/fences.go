package purge

import (
	"hash/maphash"
	"sync"
	"sync/atomic"
	"time"

	"tiercache/store"
)

// A generation of fences ends at either bound. Two are kept, so a fill may run
// through at least that many invalidations and still be stored.
const (
	generationNames = 1 << 17
	generationBytes = 4 << 20
)

// Effect is what some invalidations together do to an object.
type Effect struct {
	Marks    store.Marks
	Gone     bool
	Deadline time.Time // of the latest expireafter; zero without one
}

// Fences puts invalidations in force before the store has been swept, and keeps
// them for fills that began earlier. Order is this node's own count, never a clock.
type Fences struct {
	position, sweptUpTo atomic.Uint64

	mu             sync.RWMutex
	newer, earlier generation
	oldestKept     uint64 // of the fences up to this position, only the unswept are kept
	unknownUpTo    uint64 // while the store loads, the fences up to this position have yet to be read
	unswept        batchList

	// gates let a sweep wait for the commits that checked before its fence was activated.
	gates [64]sync.RWMutex
}

// generation holds URLs and tags by their hashes: a collision only purges too much.
type generation struct {
	names    map[uint64]latest
	patterns patternSet[order]
	ends     uint64

	// What it took over unswept does not count towards its bounds.
	carriedNames, carriedBytes int
}

func (g *generation) full() bool {
	return len(g.names)-g.carriedNames >= generationNames || g.patterns.size-g.carriedBytes >= generationBytes
}

// order is a command with its deadline, which for a purge or an expire is when it was issued.
type order struct {
	command  Command
	deadline int64
}

// latest is the last position of each command on one name.
type latest struct {
	at       [HardPurge]uint64
	deadline int64
	marked   int64 // when the last purge or expire was issued
}

func (l *latest) observe(position uint64, o order) {
	if at := &l.at[o.command-1]; position > *at {
		*at = position
		if o.command == ExpireAfter {
			l.deadline = o.deadline
		} else if o.command != HardPurge && position >= max(l.at[Purge-1], l.at[Expire-1]) {
			l.marked = o.deadline
		}
	}
}

func (l *latest) merge(other latest) {
	for i, position := range other.at {
		o := order{Command(i + 1), other.marked}
		if o.command == ExpireAfter {
			o.deadline = other.deadline
		}
		l.observe(position, o)
	}
}

func (l *latest) effectAfter(position uint64) Effect {
	e := Effect{Gone: l.at[HardPurge-1] > position}
	if l.at[Purge-1] > position {
		e.Marks |= Purged
	}
	if l.at[Expire-1] > position {
		e.Marks |= Expired
	}
	if l.at[ExpireAfter-1] > position {
		e.Deadline = time.UnixMilli(l.deadline)
	}
	return e
}

var nameSeed = maphash.MakeSeed()

func groupHash(group string) uint64 { return maphash.String(nameSeed, group) }
func tagHash(t tagName) uint64 {
	return maphash.String(nameSeed, t.vhost)*31 + maphash.String(nameSeed, t.tag)
}

// Position is the node's current position, which a fetch that begins now must carry.
func (f *Fences) Position() uint64 { return f.position.Load() }

// SweptUpTo is the position up to which the store's marks say all.
func (f *Fences) SweptUpTo() uint64 { return f.sweptUpTo.Load() }

// Check returns the effect on an object of the invalidations after one position and
// up to another, and perhaps of later ones. With none between them it takes no lock.
func (f *Fences) Check(group string, tags []string, after, upTo uint64) Effect {
	return f.check(group, tags, after, upTo, after)
}

// CheckStored is Check for an object that was read from the store after upTo was the position. Its
// marks say what had been swept by then, so it does not matter that those fences may be forgotten.
func (f *Fences) CheckStored(group string, tags []string, after, upTo uint64) Effect {
	return f.check(group, tags, after, upTo, max(upTo, 1)-1)
}

func (f *Fences) check(group string, tags []string, after, upTo, keptAfter uint64) Effect {
	if after >= upTo {
		return Effect{}
	}
	f.mu.RLock()
	defer f.mu.RUnlock()
	if keptAfter < f.oldestKept || after < f.unknownUpTo {
		return Effect{Gone: true}
	}
	found := f.find(group, tags, after)
	return found.effectAfter(after)
}

// MarkedAt is when the last purge or expire after a position named an object, in Unix milliseconds; 0 if that is forgotten.
func (f *Fences) MarkedAt(group string, tags []string, after uint64) int64 {
	f.mu.RLock()
	defer f.mu.RUnlock()
	if found := f.find(group, tags, after); found.effectAfter(after).Marks != 0 {
		return found.marked
	}
	return 0
}

func (f *Fences) find(group string, tags []string, after uint64) (found latest) {
	for _, g := range [...]*generation{&f.earlier, &f.newer} {
		if g.ends <= after {
			continue
		}
		found.merge(g.names[groupHash(group)])
		for _, tag := range tags {
			found.merge(g.names[tagHash(tagName{"", tag})])
			found.merge(g.names[tagHash(tagName{vhostOf(group), tag})])
		}
		g.patterns.match(group, after, found.observe)
	}
	return found
}

// Commit calls write with the effect of every invalidation since a fetch's position. The race: we
// check, a fence is activated, its sweep finds nothing and ends, we write. So sweeps wait at the gate.
func (f *Fences) Commit(group string, tags []string, position uint64, write func(Effect)) {
	gate := f.gate(group)
	gate.RLock()
	defer gate.RUnlock()
	write(f.Check(group, tags, position, f.Position()))
}

func (f *Fences) gate(group string) *sync.RWMutex {
	return &f.gates[groupHash(group)%uint64(len(f.gates))]
}

func awaitCommits(gate *sync.RWMutex) {
	gate.Lock()
	defer gate.Unlock()
}

// activate puts a batch in force. Batches must be activated in the order of their positions.
func (f *Fences) activate(b *batch) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.newer.names == nil || f.newer.full() {
		f.rotate()
	}
	f.newer.addBatch(b)
	b.after = max(f.Position(), f.SweptUpTo())
	f.newer.ends = b.ends
	f.unswept.push(b)
	f.position.Store(b.ends)
}

// rotate begins a generation with the fences that are still unswept, so that a sweep
// which waits for a disk does not keep all that came after it in memory.
func (f *Fences) rotate() {
	f.oldestKept = max(f.oldestKept, f.earlier.ends)
	f.earlier, f.newer = f.newer, generation{names: map[uint64]latest{}}
	for b := f.unswept.first; b != nil; b = b.next {
		f.newer.addBatch(b)
	}
	f.newer.carriedNames, f.newer.carriedBytes = len(f.newer.names), f.newer.patterns.size
}

func (g *generation) addBatch(b *batch) {
	for _, fence := range b.fences {
		g.add(fence.journalRecord)
	}
}

func (g *generation) add(r *journalRecord) {
	o := order{r.command, r.issued}
	if r.command == ExpireAfter {
		o.deadline = r.deadline
	}
	name := func(hash uint64) {
		l := g.names[hash]
		l.observe(r.position, o)
		g.names[hash] = l
	}
	for _, group := range r.groups() {
		name(groupHash(group))
	}
	for _, tag := range r.tagNames() {
		name(tagHash(tag))
	}
	for _, pattern := range r.groupPatterns() {
		g.patterns.add(pattern, r.position, o)
	}
}

// retire notes that a batch has been swept, and advances SweptUpTo as far as that allows.
func (f *Fences) retire(b *batch) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.unswept.remove(b)
	if first := f.unswept.first; first != nil {
		f.sweptUpTo.Store(first.after)
	} else {
		f.sweptUpTo.Store(f.Position())
	}
}

// standing counts the fences that have yet to be swept.
func (f *Fences) standing() int {
	f.mu.RLock()
	defer f.mu.RUnlock()
	return f.unswept.fences
}
