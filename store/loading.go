package store

import (
	"context"
	"errors"
	"io/fs"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

const (
	// A disk whose load has not moved at stalledChecks checks in a row is left out.
	// Checks are counted, and not time, so that a paused process blames no disk.
	progressInterval = 5 * time.Second
	stalledChecks    = 12
	// releaseTimeout is how long a cancelled load waits for its disks to close their files.
	releaseTimeout = time.Second
)

var errLoading = errors.New("the disks are still loading")

// loader is the rebuilding of the index at start. Until it is complete reads miss and writes
// fail: a log that is half replayed has objects whose deletions and marks are yet to come.
type loader struct {
	complete atomic.Bool
	done     chan struct{}
	err      error // set before done closes
	cancel   context.CancelCauseFunc

	shared          atomic.Bool  // Open has returned
	total, replayed atomic.Int64 // bytes of segments
	stragglers      sync.WaitGroup
}

// Loading reports whether the store has yet to come into use.
func (s *Store) Loading() bool { return !s.loader.complete.Load() }

// AwaitLoad returns once the disks have loaded, or with what would have kept Open from succeeding.
func (s *Store) AwaitLoad(ctx context.Context) error {
	select {
	case <-s.loader.done:
		return s.loader.err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// beginLoad claims the disks, and waits for their load as long as Env.Patience allows.
func (s *Store) beginLoad() error {
	began := time.Now()
	ctx, cancel := context.WithCancelCause(context.Background())
	s.loader.done, s.loader.cancel = make(chan struct{}), cancel
	claims := make([]claim, len(s.diskSlots))
	var claiming sync.WaitGroup
	for n, ds := range s.diskSlots {
		ds.changing <- struct{}{} // a disk that fails now is taken out only once all are loaded
		claiming.Go(func() { claims[n] = s.claim(ds) })
	}
	claiming.Wait()
	for n, c := range claims {
		if c.err == nil {
			s.disks[n].Store(c.disk)
		}
	}
	refused := slices.ContainsFunc(claims, func(c claim) bool { return c.err != nil && !isLeftOut(c.err) })
	go s.load(ctx, claims, began)

	var impatient <-chan time.Time
	if s.env.Patience > 0 && !refused && slices.ContainsFunc(claims, claim.hasSegments) {
		impatient = time.After(s.env.Patience - time.Since(began))
	}
	select {
	case <-s.loader.done:
		return s.loader.err
	case <-impatient:
		s.loader.shared.Store(true)
		s.env.Log.Info().Msg("loading the disks; until that ends every request is a miss")
		return nil
	}
}

// isLeftOut reports whether the node can start without the disk that gave an error.
func isLeftOut(err error) bool { return errors.Is(err, syscall.EIO) || errors.Is(err, errSlow) }

func (s *Store) load(ctx context.Context, claims []claim, began time.Time) {
	l := &s.loader
	defer close(l.done)
	l.err = s.loadDisks(ctx, claims)
	if l.err == nil && s.options.Freshness > 0 {
		l.err = s.Sweep(ctx, staleSince(s.env.Now().Add(-s.options.Freshness)))
	}
	if l.err != nil {
		return
	}
	if l.total.Load() > 0 {
		s.env.Log.Info().Int("objects", s.countSlots().objects).Stringer("took", time.Since(began).Round(time.Millisecond)).Msg("the disks have loaded")
	}
	l.complete.Store(true)
	go s.syncNowAndThen()
}

// loadDisks replays the disks side by side and starts their writers. After an error it has released them all.
func (s *Store) loadDisks(ctx context.Context, claims []claim) error {
	abandoned := make([]bool, len(claims))
	var loading sync.WaitGroup
	for n, c := range claims {
		loading.Go(func() { abandoned[n] = s.loadDisk(ctx, c) })
	}
	loading.Wait()
	for n := 0; n < len(s.index) && ctx.Err() == nil; n++ {
		t := &s.index[n]
		t.mu.Lock()
		t.trim()
		t.mu.Unlock()
	}
	s.resolveDuplicates(ctx)
	err := context.Cause(ctx)
	for n, c := range claims {
		switch {
		case abandoned[n]:
			continue
		case s.disks[n].Load() == nil:
		case err != nil:
			s.disks[n].Store(nil)
			c.disk.release()
		default:
			go c.disk.run()
		}
		c.disk.diskSlot.endChange()
	}
	if err != nil {
		s.loader.awaitStragglers()
	}
	return err
}

// loadDisk leaves a disk loaded or out of its slot, and reports whether it had to be abandoned.
func (s *Store) loadDisk(ctx context.Context, c claim) (abandoned bool) {
	d, err := c.disk, c.err
	if err == nil {
		abandoned, err = s.supervise(ctx, c)
	}
	if err == nil {
		return false
	}
	if isLeftOut(err) {
		s.env.Log.Error().Err(d.unusable(err)).Str("disk", d.path).Msg("the disk is invalid and is left out")
		d.diskSlot.unwiped.Store(true)
		s.forgetDisk(d)
	} else {
		s.loader.cancel(d.unusable(err))
	}
	s.disks[d.number].Store(nil)
	if !abandoned {
		d.release()
	}
	return abandoned
}

// supervise prepares a disk in another goroutine, since a read of a hung device cannot be interrupted.
func (s *Store) supervise(ctx context.Context, c claim) (abandoned bool, err error) {
	ds := c.disk.diskSlot
	var outcome error
	prepared := make(chan struct{})
	go func() {
		defer close(prepared)
		outcome = c.prepare(true)
	}()
	tick := time.NewTicker(progressInterval)
	defer tick.Stop()
	var steps uint64
	for stalled := 0; stalled < stalledChecks && ctx.Err() == nil; {
		select {
		case <-prepared:
			return false, outcome
		case <-ctx.Done():
		case <-tick.C:
			stalled++
			if now := ds.steps.Load(); now != steps {
				steps, stalled = now, 0
			}
		}
	}
	ds.abandoned.Store(true)
	s.disks[ds.number].Store(nil)
	s.loader.stragglers.Go(func() {
		<-prepared
		c.disk.release()
		ds.abandoned.Store(false)
		ds.endChange()
	})
	if ctx.Err() != nil {
		return true, ctx.Err()
	}
	return true, errSlow
}

func (l *loader) awaitStragglers() {
	released := make(chan struct{})
	go func() {
		l.stragglers.Wait()
		close(released)
	}()
	select {
	case <-released:
	case <-time.After(releaseTimeout):
	}
}

// stopLoading cancels a load that is under way. That loses nothing, since the writers start only after the replay.
func (s *Store) stopLoading() error {
	s.loader.cancel(fs.ErrClosed)
	select {
	case <-s.loader.done:
		return nil
	case <-time.After(syncTimeout):
		return errSlow
	}
}
