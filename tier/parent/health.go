package parent

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"time"
)

// errHung ends an exchange with a parent that is silent and answers no ping.
var errHung = errors.New("the parent answers no ping")

// health is what this node has seen of a parent. Gossip takes seconds to notice
// a failure, and never notices one of the peer port alone.
type health struct {
	down      atomic.Bool   // passed over; whoever sets it starts recover
	responses atomic.Uint32 // a parent that answers others is busy, not hung
	broke     atomic.Bool   // a body from this instance has ended early

	missed atomic.Pointer[time.Time] // when the last ping failed; nil if it did not

	mu   sync.Mutex
	last *ping
}

// ping is shared by all who want to know at the same time.
type ping struct {
	done  chan struct{}
	err   error // set before done is closed, as is ended
	ended time.Time
}

func (h *health) well() bool { return !h.down.Load() }

// Responds reports, after a Body from the named parent has failed, whether that
// parent is still there, so that the fault is its origin's. It waits for one ping.
func (p *Parents) Responds(ctx context.Context, name string) bool {
	pe := p.current().peers[name]
	// A slow reader may meet the failure only when the parent has long restarted.
	if pe == nil || !pe.broke.Load() || pe.draining.Load() || pe.justMissedPing() {
		return false
	}
	ping := pe.ping(0)
	select {
	case <-ctx.Done():
		return false
	case <-ping.done:
		return ping.err == nil
	}
}

func (pe *peer) justMissedPing() bool {
	missed := pe.missed.Load()
	return missed != nil && time.Since(*missed) < pe.parents.timing.silence
}

// onSilence decides whether a silent exchange is worth waiting for.
func (pe *peer) onSilence(ctx context.Context) error {
	ping := pe.ping(pe.parents.timing.silence)
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-ping.done:
	}
	// A draining parent refuses new connections while it finishes the old ones.
	finishing := pe.draining.Load() && !errors.Is(ping.err, context.DeadlineExceeded)
	if ping.err == nil || finishing || pe.parents.ctx.Err() != nil {
		return nil
	}
	return fmt.Errorf("%w: %w", errHung, ping.err)
}

// ping returns the ping in flight, or a successful one younger than maxAge, or a new one.
func (pe *peer) ping(maxAge time.Duration) *ping {
	pe.mu.Lock()
	defer pe.mu.Unlock()
	if last := pe.last; last != nil {
		select {
		case <-last.done:
			if last.err == nil && time.Since(last.ended) < maxAge {
				return last
			}
		default:
			return last
		}
	}
	next := &ping{done: make(chan struct{})}
	pe.last = next
	go func() {
		next.err = pe.probe()
		next.ended = time.Now()
		if next.err != nil {
			pe.missed.Store(&next.ended)
		} else {
			pe.missed.Store(nil)
		}
		close(next.done)
	}()
	return next
}

// probe returns nil if the parent shows any sign of life. It asks once more when
// the first try proves little: an error came at once, or this process was itself
// held up beyond the timeout.
func (pe *peer) probe() error {
	timeout, responses, began := pe.parents.timing.ping, pe.responses.Load(), time.Now()
	err := pe.sendPing()
	if took := time.Since(began); err != nil && (took < timeout/2 || took > timeout+timeout/4) {
		err = pe.sendPing()
	}
	if errors.Is(err, context.DeadlineExceeded) && pe.responses.Load() != responses {
		return nil
	}
	return err
}

func (pe *peer) sendPing() error {
	ctx, cancel := context.WithTimeout(pe.parents.ctx, pe.parents.timing.ping)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, pe.pingURL, nil)
	if err != nil {
		return err
	}
	resp, err := pe.parents.cluster.ControlClient().Do(req)
	if err != nil {
		return err
	}
	return resp.Body.Close()
}

// fail has later requests pass the parent over until it answers a ping.
func (pe *peer) fail(cause error) {
	if pe.down.CompareAndSwap(false, true) {
		go pe.recover(cause)
	}
}

// recover pings at once: a parent also breaks a body off when its origin does,
// and then its keys should not stay away, nor the log speak of a failure.
func (pe *peer) recover(cause error) {
	log := pe.parents.log.With().Str("parent", pe.name).Logger()
	for failed := false; !pe.retired.Load(); failed = true {
		ping := pe.ping(0)
		<-ping.done
		if ping.err == nil {
			pe.down.Store(false)
			if failed {
				log.Info().Msg("the parent answers again")
			} else {
				log.Debug().Err(cause).Msg("an exchange failed, but the parent is well")
			}
			return
		}
		if !failed && !pe.draining.Load() && pe.parents.ctx.Err() == nil {
			log.Warn().Err(cause).Msg("passing over a parent that has failed")
		}
		pe.pool.DropIdle()
		select {
		case <-time.After(pe.parents.timing.recheck):
		case <-pe.parents.ctx.Done():
			return
		}
	}
}
