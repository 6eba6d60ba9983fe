package fill

import (
	"errors"
	"hash/maphash"
	"sync"
	"time"

	"tiercache/store"
	"tiercache/tier/message"
)

// fillID names what a fill fetches: a variant, or one part of one version of it.
type fillID struct {
	key     store.Key
	variant string
	version uint64
	offset  int64
}

// fill is one upstream request that others may wait for. Its leader sets the
// fields below ready, then closes ready.
type fill struct {
	id       fillID
	position uint64
	ready    chan struct{}
	joining  sync.WaitGroup // the requests that have joined, and may yet attach to the stream

	// Guarded by the shard's lock.
	joined int    // requests that have joined it and not left
	cancel func() // ends the fetch; set while that goes on only for them

	shared   bool              // waiters may have the leader's response
	reloaded bool              // the origin itself was asked, as a client's reload wants
	onlyFor  uint64            // after a failure, the cache.Likeness of the waiters that it stands for; 0 for all
	response *message.Response // their copy of it
	stream   *stream           // while the body is still arriving
}

func (f *fill) published() bool {
	select {
	case <-f.ready:
		return true
	default:
		return false
	}
}

// await lasts as long as the leader's own wait, which upstream's timeouts bound, or until the client leaves or giveUp fires.
func (t *table) await(f *fill, q *message.Query, giveUp <-chan time.Time) error {
	q.Vhost.Counters.AddWaiting(1)
	defer q.Vhost.Counters.AddWaiting(-1)
	select {
	case <-f.ready:
		return nil
	case <-q.Caller.Watch().Done():
		t.leave(f)
		return message.ErrGone
	case <-giveUp:
		t.leave(f)
		return errGaveUp
	}
}

var errGaveUp = errors.New("the fill is taking too long")

var shardSeed = maphash.MakeSeed()

// table holds the fills under way: at most one for each request in progress or fill buffer in use.
type table struct {
	shards [64]shard
}

type shard struct {
	mu    sync.Mutex
	fills map[fillID]*fill
}

func (t *table) shard(id fillID) *shard {
	return &t.shards[maphash.String(shardSeed, id.key.Group)%uint64(len(t.shards))]
}

// enter returns the fill under way for id, or starts one with the caller as its leader.
// Any other caller must call joining.Done, once it has attached to the stream or knows that it will not.
func (t *table) enter(id fillID, position uint64) (f *fill, leads bool) {
	s := t.shard(id)
	s.mu.Lock()
	defer s.mu.Unlock()
	if f := s.fills[id]; f != nil {
		f.joined++
		f.joining.Add(1)
		return f, false
	}
	if s.fills == nil {
		s.fills = map[fillID]*fill{}
	}
	f = &fill{id: id, position: position, ready: make(chan struct{})}
	s.fills[id] = f
	return f, true
}

// retire stops new requests from joining f, and reports whether any are there. It may be called more than once.
func (t *table) retire(f *fill) bool {
	s := t.shard(f.id)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.fills[f.id] == f {
		delete(s.fills, f.id)
	}
	return f.joined > 0
}

// closeToJoiners retires f, and waits for those that have joined to attach. The race: the leader publishes, its stream
// runs ahead and lets go of bytes that the store has refused, and only then do the waiters wake, each to fetch for itself.
func (t *table) closeToJoiners(f *fill) {
	t.retire(f)
	f.joining.Wait()
}

// leave undoes the enter of a request that does not lead.
func (t *table) leave(f *fill) {
	s := t.shard(f.id)
	s.mu.Lock()
	defer s.mu.Unlock()
	f.joined--
	s.cancelIfDeserted(f)
}

// cancelWhenDeserted has cancel called as soon as no request waits for f. nil takes that back.
func (t *table) cancelWhenDeserted(f *fill, cancel func()) {
	s := t.shard(f.id)
	s.mu.Lock()
	defer s.mu.Unlock()
	f.cancel = cancel
	s.cancelIfDeserted(f)
}

// cancelIfDeserted retires f under the same lock, so that nobody joins a fetch that is about to end.
func (s *shard) cancelIfDeserted(f *fill) {
	if f.joined > 0 || f.cancel == nil {
		return
	}
	if s.fills[f.id] == f {
		delete(s.fills, f.id)
	}
	f.cancel()
}

func (t *table) running(id fillID) bool {
	s := t.shard(id)
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.fills[id] != nil
}

func (t *table) runningFor(group string) bool {
	s := t.shard(fillID{key: store.Key{Group: group}})
	s.mu.Lock()
	defer s.mu.Unlock()
	for id := range s.fills {
		if id.key.Group == group {
			return true
		}
	}
	return false
}

// publish wakes the waiters, who get the leader's response less what is the leader's
// alone. A fill with a stream stays joinable until the stream ends.
func (t *table) publish(f *fill, leaders *message.Response) {
	awaited := f.stream != nil || t.retire(f)
	if f.shared && leaders.Object == nil {
		f.shared = false // the leader has panicked
	}
	if awaited && f.shared {
		theirs := *leaders
		theirs.Personal, theirs.Source, theirs.Relayed = nil, nil, false
		f.response = &theirs
	}
	close(f.ready)
}
