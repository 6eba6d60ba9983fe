package tier

import (
	"hash/maphash"
	"sync"

	"tiercache/store"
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
	id     fillID
	stamp  uint64
	joined bool // guarded by the shard's lock
	ready  chan struct{}

	shared bool    // waiters may have the leader's answer
	answer *answer // their copy of it
	stream *stream // while the body is still arriving
}

// fillTable holds the fills under way: at most one for each request in progress or fill buffer in use.
type fillTable struct {
	shards [64]fillShard
}

type fillShard struct {
	mu    sync.Mutex
	fills map[fillID]*fill
}

func (t *fillTable) shard(id fillID) *fillShard {
	return &t.shards[maphash.String(noteSeed, id.key.Group)%uint64(len(t.shards))]
}

// enter returns the fill under way for id, or starts one with the caller as its leader.
func (t *fillTable) enter(id fillID, stamp uint64) (f *fill, leads bool) {
	s := t.shard(id)
	s.mu.Lock()
	defer s.mu.Unlock()
	if f = s.fills[id]; f != nil {
		f.joined = true
		return f, false
	}
	if s.fills == nil {
		s.fills = map[fillID]*fill{}
	}
	f = &fill{id: id, stamp: stamp, ready: make(chan struct{})}
	s.fills[id] = f
	return f, true
}

// retire stops new requests from joining f, and reports whether any did. It may be called more than once.
func (t *fillTable) retire(f *fill) bool {
	s := t.shard(f.id)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.fills[f.id] == f {
		delete(s.fills, f.id)
	}
	return f.joined
}

func (t *fillTable) running(id fillID) bool {
	s := t.shard(id)
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.fills[id] != nil
}

// publish wakes the waiters, who get the leader's answer less what is the leader's
// alone. A fill with a stream stays joinable until the stream ends.
func (t *fillTable) publish(f *fill, leaders *answer) {
	if (f.stream != nil || t.retire(f)) && f.shared {
		theirs := *leaders
		theirs.personal, theirs.reader, theirs.relayed = nil, nil, nil
		f.answer = &theirs
	}
	close(f.ready)
}
