package purge

import (
	"context"
	"fmt"
	"math"
	"sync"
	"sync/atomic"
)

// maxPutOff bounds the fences that wait in RAM for the store to load. Later ones are read back from the journal.
const maxPutOff = 1 << 15

// loading is the time from the start until the store has loaded, and has said which of the journal's entries it
// may lack. An empty batch keeps their place meanwhile: SweptUpTo cannot pass it, so no checkpoint
// is made, and whatever an earlier run stored counts as gone.
type loading struct {
	blind    atomic.Bool // a sweep would find nothing; changed under mu
	replayed atomic.Bool // the entries of earlier runs are in force
	done     chan struct{}
	err      error // set before done closes

	mu           sync.Mutex
	waiting      []*batch
	fences       int    // in waiting
	firstDropped uint64 // the lowest position of a fence that found no room there
}

// Loading reports whether what was stored before the start is still out of reach.
func (s *Service) Loading() bool { return !s.loading.replayed.Load() }

// AwaitLoad returns when Loading ends or the service is closed. After an error the node cannot use its store.
func (s *Service) AwaitLoad() error {
	<-s.loading.done
	return s.loading.err
}

// beginReplay repeats the journal's entries that the store may lack: now, or else once it has loaded.
func (s *Service) beginReplay() error {
	l := &s.loading
	l.done, l.firstDropped = make(chan struct{}), math.MaxUint64
	past := newBatch(nil, s.journal.Position())
	s.fences.reserve(past)
	if !s.env.Store.Loading() {
		defer close(l.done)
		batches, err := s.replay(past)
		s.sweepInTurn(batches)
		return err
	}
	l.blind.Store(true)
	s.running.Go(func() {
		defer close(l.done)
		l.err = s.env.Store.AwaitLoad(s.ctx)
		if l.err != nil {
			return
		}
		var batches []*batch
		batches, l.err = s.replay(past)
		go s.sweepInTurn(batches)
	})
	return nil
}

// replay fills the batch that was reserved, and returns it with those whose sweeps were put off.
func (s *Service) replay(past *batch) ([]*batch, error) {
	l := &s.loading
	l.mu.Lock()
	l.blind.Store(false)
	waiting, firstDropped := l.waiting, l.firstDropped
	l.waiting = nil
	l.mu.Unlock()

	checkpoint := s.env.Store.Position()
	var fences []*fence
	err := s.journal.after(checkpoint, func(r *journalRecord) {
		if !r.void && (r.position <= past.ends || r.position >= firstDropped) {
			fences = append(fences, &fence{r, &tally{done: past.done}})
		}
	})
	if err != nil {
		return nil, fmt.Errorf("cannot read the purge journal: %w", err)
	}
	s.fences.fill(past, fences, checkpoint)
	l.replayed.Store(true)
	return append([]*batch{past}, waiting...), nil
}

func (s *Service) sweepInTurn(batches []*batch) {
	for _, b := range batches {
		if s.ctx.Err() == nil {
			s.sweep(b)
		}
	}
}

// putOff takes over a batch that cannot be swept yet. One that finds no room
// is never done, so that its counts stay incomplete; the reserved batch sweeps for it.
func (s *Service) putOff(b *batch) bool {
	l := &s.loading
	if !l.blind.Load() || len(b.fences) == 0 {
		return false
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case !l.blind.Load():
		return false
	case l.fences+len(b.fences) <= maxPutOff:
		l.waiting, l.fences = append(l.waiting, b), l.fences+len(b.fences)
	default:
		l.firstDropped = min(l.firstDropped, b.fences[0].position)
		s.fences.retire(b)
	}
	return true
}

// invalidateUnseen journals a local invalidation, since any disk may turn out to hold its object. If the
// journal takes no more it reports false, and all that earlier runs stored has become doubtful.
func (s *Service) invalidateUnseen(e entry) bool {
	if !s.enactAlone(&journalRecord{entry: e}) {
		s.doubtEarlierRuns()
		return false
	}
	ctx, cancel := context.WithTimeout(s.ctx, localTimeout)
	defer cancel()
	_ = s.journal.awaitDurable(ctx) // the journal logs its own failures
	return true
}

func (s *Service) doubtEarlierRuns() {
	s.order.Lock()
	defer s.order.Unlock()
	if start := s.journal.Position(); s.journal.doubted.Load() < start {
		_ = s.doubtBefore(start) // it is in force, and the journal logs that it cannot write
	}
}

// reserve activates a run's first batch, whose fences are not known yet.
func (f *Fences) reserve(past *batch) {
	f.activate(past)
	f.mu.Lock()
	defer f.mu.Unlock()
	f.unknownUpTo = past.ends
}

// fill gives the reserved batch its fences, which are all that came after a checkpoint.
func (f *Fences) fill(past *batch, fences []*fence, checkpoint uint64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	past.fences, past.after = fences, checkpoint
	f.unswept.fences += len(fences)
	f.newer.addBatch(past)
	f.unknownUpTo, f.oldestKept = 0, max(f.oldestKept, checkpoint)
	f.sweptUpTo.Store(checkpoint)
}
