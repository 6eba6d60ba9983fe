// Package purge carries out invalidations across the cluster, and keeps the promise
// that a node which has acknowledged one never serves the old content. It owns
// targets, the journal, fences and sweeps, fan-out, catching up, and Sync. Start
// reading at invalidate.go; docs/internals/purge.md has the reasoning.
//
// Three terms are our own:
//
//   - A position is a place in one node's purge sequence: a counter that goes up with
//     every invalidation that the node takes in. An object carries the position at
//     which its fetch began, and only invalidations at later positions apply to it.
//     Positions mean nothing on another node, and no clocks are compared.
//   - A fence is an invalidation in force in memory. Look-ups are checked against it
//     until a sweep has marked the objects that it matches in the store, and fetches
//     that began before it are checked against it when they commit.
//   - A stored entry is doubtful if an invalidation that the node never took in may have
//     named it. It is kept, but is good only for asking upstream whether it is current.
package purge

import (
	"context"
	"errors"
	"math/rand/v2"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"tiercache/ring/gossip"
	"tiercache/store"
)

// checkpointInterval is how often the marks are synced, and so about how much a restart after a crash sweeps again.
const checkpointInterval = 5 * time.Second

// Peers is the cluster.
type Peers interface {
	View() *gossip.View
	// Changed returns a channel that closes when View next changes.
	Changed() <-chan struct{}
	ControlClient() *http.Client
	// Forget drops a member that had departed by some time from View.
	Forget(name, instance string, at time.Time)
}

// Env is what a Service works with.
type Env struct {
	Journal    *Journal
	Store      *store.Store
	Sites      Sites
	Peers      Peers // nil for a node on its own
	Name, Role string
	Timeout    time.Duration // cluster.purge_timeout
	// ForgetAfter is how long a node that does not answer is still expected back.
	ForgetAfter time.Duration
	Log         zerolog.Logger
	Now         func() time.Time // the cache's clock; nil: the system's

	// Retime makes a stored object expire at a deadline, and reports whether that changed it.
	Retime func(k store.Key, version uint64, deadline time.Time) bool
}

// Service is a node's part in invalidation.
type Service struct {
	env      Env
	journal  *Journal
	fences   Fences
	run      uint64 // its first issuer
	instance string // this process in gossip
	startUp  startUp
	loading  loading

	firstLineage bool       // no earlier run had one
	disowning    sync.Mutex // held while what is offered to peers shrinks: by pruning, or by giving up a history
	remembering  sync.Mutex

	// order is held from the numbering of records until they are in force.
	order    sync.RWMutex
	issuer   uint64
	issued   uint64
	retiming sync.Mutex

	keyEpoch, rekeyedAfter atomic.Uint64

	mu           sync.Mutex
	awaitingPass []*batch
	inPass       []*batch
	tallies      recentSet[entryID, *tally]
	links        map[string]*link
	confirmed    sync.Map // a parent's instance -> the position up to which it is known to have our entries

	passWanted chan struct{}
	sync       subscription
	counters   counters

	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup
}

// Start puts in force what the journal has and the store may lack, and begins to catch up with the peers.
func Start(env Env) (*Service, error) {
	if env.Now == nil {
		env.Now = time.Now
	}
	s := &Service{
		env: env, journal: env.Journal,
		run:     newIssuer(),
		tallies: recentSet[entryID, *tally]{limit: 1 << 17}, links: map[string]*link{},
		passWanted: make(chan struct{}, 1), sync: subscription{changed: make(chan struct{}, 1)},
	}
	s.issuer = s.run
	if env.Peers != nil {
		s.instance = env.Peers.View().Self().Instance
	}
	s.ctx, s.stop = context.WithCancel(context.Background())
	if err := s.beginReplay(); err != nil {
		return nil, err
	}
	if err := s.Rekey(env.Sites, func() {}); err != nil {
		return nil, err
	}
	if err := s.beginStartUp(); err != nil {
		return nil, err
	}
	s.running.Go(s.passLoop)
	s.running.Go(s.upkeepLoop)
	s.running.Go(s.syncLoop)
	if env.Peers != nil {
		s.running.Go(s.exchangeLoop)
	}
	return s, nil
}

// newIssuer sorts by age, for forgetting.
func newIssuer() uint64 { return uint64(time.Now().Unix())<<32 | uint64(rand.Uint32()) }

// Fences returns the invalidations in force.
func (s *Service) Fences() *Fences { return &s.fences }

// enact journals records and puts them in force. It needs order, and the batch must then be swept.
func (s *Service) enact(records []*journalRecord) (*batch, error) {
	position, now := s.fences.Position(), time.Now().UnixMilli()
	for _, r := range records {
		position++
		r.position, r.received = position, now
		if r.issuer != nobody {
			r.resolve(s.env.Sites) // under the lock, so that a change of key settings comes wholly before or after
		}
	}
	if err := s.journal.append(records); err != nil {
		return nil, err
	}
	b := newBatch(records, position)
	s.mu.Lock()
	for _, f := range b.fences {
		s.tallies.put(f.entryID, f.tally)
	}
	s.mu.Unlock()
	s.fences.activate(b)
	s.counters.applied.Add(uint64(len(b.fences)))
	return b, nil
}

// upkeepLoop syncs the marks, prunes the journal and notes that the node is alive.
func (s *Service) upkeepLoop() {
	interval := max(min(checkpointInterval, s.journal.retention/10), 50*time.Millisecond)
	tick := time.NewTicker(interval)
	defer tick.Stop()
	var checkpoint uint64
	for minute := time.Now(); ; {
		select {
		case <-tick.C:
		case <-s.ctx.Done():
			return
		}
		if swept := s.fences.SweptUpTo(); swept > checkpoint && checkpoint < max(s.journal.latest.Load(), s.journal.base) && s.env.Store.Checkpoint(swept) == nil {
			checkpoint = swept
		}
		var err error
		if s.loading.replayed.Load() { // until then, any entry may be one that a disk needs
			err = s.prune()
		}
		if err == nil && time.Since(s.journal.readState().Alive) >= min(time.Minute, s.journal.retention/10) {
			err = s.journal.update(func(*state) {})
		}
		err = errors.Join(err, s.journal.reserve.Load().Restore())
		if time.Since(minute) < time.Minute {
			continue
		}
		minute = time.Now()
		if err != nil {
			s.env.Log.Warn().Err(err).Msg("cannot keep up the purge journal")
		}
		s.mu.Lock()
		s.tallies.age()
		s.mu.Unlock()
	}
}

// Close stops the service and syncs the marks.
func (s *Service) Close() error {
	s.mu.Lock()
	s.stop()
	s.mu.Unlock()
	s.running.Wait()
	if !s.loading.replayed.Load() {
		return nil // nothing was swept, and the disks keep their positions
	}
	return s.env.Store.Checkpoint(s.fences.SweptUpTo())
}

// background runs work that Close waits for, unless the service has stopped.
func (s *Service) background(work func()) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ctx.Err() != nil {
		return false
	}
	s.running.Go(work)
	return true
}
