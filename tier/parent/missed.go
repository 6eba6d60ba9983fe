package parent

import (
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"tiercache/tier/header"
	"tiercache/tier/upstream"
)

const (
	// absenceMemory is how long after a parent has gone it is still expected back.
	absenceMemory = time.Hour
	// maxGone bounds the parents that are expected back, where each start has a new name.
	maxGone         = 16
	maxBacklogBytes = 8 << 20 // for each parent; those that are owed one notice share its memory
	noticeOverhead  = 512
	// maxNoticeTries keeps one that a parent will never take, such as for a vhost that it lacks, from holding up the rest.
	maxNoticeTries = 3
	noticesAtOnce  = 16
)

// missed holds the notices of writes that parents have yet to be given. A parent
// that is away has no keys, so it is owed every write: any may be to a key that it gets again.
type missed struct {
	owing atomic.Int64 // len(owed), for requests to read without the lock

	mu   sync.Mutex
	gone map[string]time.Time // parents that have left the table, and when
	owed map[string]*backlog
}

// backlog is what one parent is owed.
type backlog struct {
	notices    map[noticeID]*owedNotice
	bytes      int64
	overflowed bool
}

func (b *backlog) remove(id noticeID) {
	if n := b.notices[id]; n != nil {
		delete(b.notices, id)
		b.bytes -= n.size
	}
}

// noticeID is the same for writes that invalidate the same.
type noticeID struct {
	hash                                   uint64
	location, contentLocation, destination string
}

type owedNotice struct {
	id      noticeID
	request *upstream.Request
	hashes  []uint64 // of the keys that it invalidates
	size    int64
	at      time.Time
	tries   int
}

func newOwedNotice(notice *upstream.Request, hashes []uint64, now time.Time) *owedNotice {
	id := noticeID{notice.Hash, notice.Header.Get("Location"), notice.Header.Get("Content-Location"), notice.Header.Get("Destination")}
	size := noticeOverhead + len(notice.Target)
	for _, f := range notice.Header {
		size += len(f.Name) + len(f.Value)
	}
	return &owedNotice{id: id, request: notice, hashes: hashes, size: int64(size), at: now}
}

func (m *missed) noteGone(name string, now time.Time) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.gone == nil {
		m.gone = map[string]time.Time{}
	}
	maps.DeleteFunc(m.gone, func(_ string, at time.Time) bool { return now.Sub(at) > absenceMemory })
	m.gone[name] = now
	if len(m.gone) > maxGone {
		delete(m.gone, slices.MinFunc(slices.Collect(maps.Keys(m.gone)), func(a, b string) int { return m.gone[a].Compare(m.gone[b]) }))
	}
}

// away names the parents that are expected back, or do not serve just now.
func (m *missed) away(t *table, now time.Time) (names []string) {
	for name, pe := range t.peers {
		if !pe.well() || pe.draining.Load() {
			names = append(names, name)
		}
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	for name, at := range m.gone {
		if t.peers[name] == nil && now.Sub(at) <= absenceMemory {
			names = append(names, name)
		}
	}
	return names
}

// add reports whether the notice is the first that the parent is owed, and whether it is the first that does not fit.
func (m *missed) add(name string, n *owedNotice) (first, firstLost bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	b := m.owed[name]
	if b == nil {
		if m.owed == nil {
			m.owed = map[string]*backlog{}
		}
		b, first = &backlog{notices: map[noticeID]*owedNotice{}}, true
		m.owed[name] = b
		m.owing.Add(1)
	}
	b.remove(n.id)
	if b.bytes+n.size > maxBacklogBytes {
		firstLost, b.overflowed = !b.overflowed, true
		return first, firstLost
	}
	b.notices[n.id], b.bytes = n, b.bytes+n.size
	return first, false
}

// settle ends a notice that was given, or has been tried enough. One for a later write may have taken its place, and stays.
func (m *missed) settle(name string, n *owedNotice, given bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	n.tries++
	if b := m.owed[name]; b != nil && b.notices[n.id] == n && (given || n.tries >= maxNoticeTries) {
		b.remove(n.id)
	}
}

// pending lists what a parent is owed. Once that is nothing, the next add is a first one again.
func (m *missed) pending(name string, now time.Time) []*owedNotice {
	m.mu.Lock()
	defer m.mu.Unlock()
	b := m.owed[name]
	for id, n := range b.notices {
		if now.Sub(n.at) > absenceMemory {
			b.remove(id)
		}
	}
	if len(b.notices) == 0 {
		delete(m.owed, name)
		m.owing.Add(-1)
	}
	return slices.Collect(maps.Values(b.notices))
}

func (m *missed) pendingFor(name string, hash uint64) (found []*owedNotice) {
	m.mu.Lock()
	defer m.mu.Unlock()
	b := m.owed[name]
	if b == nil {
		return nil
	}
	for _, n := range b.notices {
		if slices.Contains(n.hashes, hash) && len(found) < noticesAtOnce {
			found = append(found, n)
		}
	}
	return found
}

// OweWrite follows a write that went to the origin because no parent could be reached. write is as for Tell.
func (p *Parents) OweWrite(write *upstream.Request, response header.List) {
	t := p.current()
	p.owe(slices.AppendSeq(p.missed.away(t, time.Now()), maps.Keys(t.peers)), write, response)
}

// owe keeps the notice of a write for the named parents.
func (p *Parents) owe(names []string, write *upstream.Request, response header.List) {
	notice, hashes := noticeOf(write, response), writtenHashes(write, response)
	for _, name := range names {
		first, firstLost := p.missed.add(name, newOwedNotice(notice, hashes, time.Now()))
		if first {
			go p.repay(name)
		}
		if firstLost {
			p.log.Warn().Str("parent", name).Msg("too many notices of writes wait for a parent; it may serve old entries")
		}
	}
}

// repay gives a parent what it is owed as soon as it answers, which after a restart is before it gets its keys back.
func (p *Parents) repay(name string) {
	for {
		changed := p.cluster.Changed()
		notices := p.missed.pending(name, time.Now())
		if len(notices) == 0 {
			return
		}
		for some := range slices.Chunk(notices, noticesAtOnce) {
			pe := p.current().peers[name]
			if pe == nil || !pe.well() {
				break
			}
			p.give(pe, some)
		}
		select {
		case <-changed:
		case <-time.After(p.timing.recheck):
		case <-p.ctx.Done():
			return
		}
	}
}

// repayFor comes before a request, lest that overtake the notice of a write to its key.
func (p *Parents) repayFor(pe *peer, hash uint64) {
	if p.missed.owing.Load() == 0 || !pe.well() {
		return
	}
	if notices := p.missed.pendingFor(pe.name, hash); len(notices) > 0 {
		p.give(pe, notices)
	}
}

func (p *Parents) give(pe *peer, notices []*owedNotice) {
	ctx, cancel := context.WithTimeout(p.ctx, p.timing.connect)
	defer cancel()
	var giving sync.WaitGroup
	for _, n := range notices {
		giving.Go(func() {
			given := pe.isFirstRelease() || pe.tell(ctx, n.request) // that release cannot be told
			p.missed.settle(pe.name, n, given)
		})
	}
	giving.Wait()
}
