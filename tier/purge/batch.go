package purge

import "sync/atomic"

// batch is the invalidations that were activated together.
type batch struct {
	fences []*fence
	ends   uint64        // its last position
	done   chan struct{} // closed once it has been swept

	// Guarded by the lock of Fences.
	after          uint64 // the position before its first
	previous, next *batch
}

// fence is a record in force, with the count of what it has marked here.
type fence struct {
	*journalRecord
	*tally
}

type tally struct {
	count, size atomic.Int64
	done        <-chan struct{}
}

func newBatch(records []*journalRecord, ends uint64) *batch {
	b := &batch{ends: ends, done: make(chan struct{})}
	for _, r := range records {
		if !r.void {
			b.fences = append(b.fences, &fence{r, &tally{done: b.done}})
		}
	}
	return b
}

// batchList holds batches in the order of their positions, and lets any of them go at once.
type batchList struct {
	first, last *batch
	fences      int
}

func (l *batchList) push(b *batch) {
	if l.last == nil {
		l.first = b
	} else {
		l.last.next = b
	}
	b.previous, l.last = l.last, b
	l.fences += len(b.fences)
}

func (l *batchList) remove(b *batch) {
	if b.previous == nil {
		l.first = b.next
	} else {
		b.previous.next = b.next
	}
	if b.next == nil {
		l.last = b.previous
	} else {
		b.next.previous = b.previous
	}
	b.previous, b.next = nil, nil
	l.fences -= len(b.fences)
}
