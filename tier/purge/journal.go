package purge

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"tiercache/ring/gossip"
	"tiercache/store"
)

const (
	// backlogLimit bounds what waits for a journal that cannot be written. Past it, invalidations are refused.
	backlogLimit = 64 << 20
	retryWrite   = 250 * time.Millisecond
	// runSpan is the positions that a run has for each second of the clock; see firstPosition.
	runSpan = 1 << 32
)

var errBacklog = errors.New("the purge journal cannot be written")

// Journal is a node's durable list of every invalidation that it has seen, and its identity.
type Journal struct {
	dir       string
	retention time.Duration
	reserve   atomic.Pointer[Reserve]
	log       zerolog.Logger
	lock      io.Closer
	base      uint64

	saving   sync.Mutex
	state    state
	caughtUp atomic.Bool   // it has what it missed while the node was stopped
	doubted  atomic.Uint64 // state.Doubted, for look-ups

	mu      sync.Mutex
	files   []*journalFile
	open    *journalFile // nil until this run's first record
	issuers map[uint64]*issuerState
	once    recentSet[uint64, struct{}]
	bytes   int64
	backlog int64
	latest  atomic.Uint64 // the last record's position
	durable uint64
	written chan struct{} // closed and replaced after each attempt to write
	failure error

	sizeLimit int64
	overflow  overflow

	wake, stop, stopped chan struct{}
}

// OpenJournal reads the journal in a data directory, or starts one.
func OpenJournal(dataDir string, retention time.Duration, log zerolog.Logger) (*Journal, error) {
	j := &Journal{
		dir: filepath.Join(dataDir, "journal"), retention: retention, sizeLimit: gossip.DefaultOptions().PurgeJournalSize, log: log,
		issuers: map[uint64]*issuerState{}, once: recentSet[uint64, struct{}]{limit: 1 << 19},
		written: make(chan struct{}), wake: make(chan struct{}, 1), stop: make(chan struct{}), stopped: make(chan struct{}),
	}
	if err := j.load(); err != nil {
		if j.lock != nil {
			j.lock.Close()
		}
		return nil, fmt.Errorf("data_dir: cannot use %s: %w", dataDir, err)
	}
	go j.writeLoop()
	return j, nil
}

func (j *Journal) load() error {
	files := store.OS{}
	if err := files.MkdirAll(j.dir); err != nil {
		return err
	}
	lock, err := files.Lock(filepath.Join(j.dir, "lock"))
	if err != nil {
		return err
	}
	j.lock = lock
	j.state, err = readState(j.dir)
	if err != nil {
		return err
	}
	for _, pruned := range j.state.Pruned {
		j.issuers[pruned.Issuer] = &issuerState{seen: pruned.Seq, prunedUpTo: pruned.Seq}
	}
	if err := j.loadFiles(); err != nil {
		return err
	}
	j.durable = j.latest.Load()
	j.doubted.Store(j.state.Doubted)
	j.base = firstPosition(max(j.state.Base, j.state.Doubted, j.durable), time.Now())
	away := time.Since(j.state.Alive)
	return j.update(func(s *state) {
		if len(s.Peers) > 0 && away > j.retention {
			j.log.Warn().Stringer("away", away.Round(time.Second)).Msg("away for longer than cluster.purge_retention; dropping all that was stored")
			s.Identity = ""
			// What only this node has is as old as that, and the peers could not tell it from a gap of their own.
			clear(j.issuers)
			s.Disowned, s.Spared, s.Pruned, s.Forgotten = j.base, nobody, nil, 0
		}
		if len(s.Peers) == 0 || s.Identity == "" {
			s.Since, s.Current = time.Now(), time.Now()
		}
		s.Format, s.Base = FormatVersion, j.base
		if s.Identity == "" {
			s.Identity = rand.Text()
		}
	})
}

// firstPosition starts a run beyond every position on disk, including those whose
// entries were never written. The clock covers a journal restored from a backup.
func firstPosition(latest uint64, now time.Time) uint64 {
	const year2026 = 1767225600
	return max(latest/runSpan+1, uint64(max(now.Unix()-year2026, 0))) * runSpan
}

func (j *Journal) loadFiles() error {
	names, err := store.OS{}.List(j.dir)
	if err != nil {
		return err
	}
	names = slices.DeleteFunc(names, func(name string) bool { return !isFileName(name) })
	slices.Sort(names)
	damaged := false
	for _, name := range names {
		f := &journalFile{path: filepath.Join(j.dir, name), last: map[uint64]uint64{}}
		f.size, err = readFile(f.path, func(r *journalRecord) {
			if damaged && r.position-1 > j.state.MissingUpTo {
				j.log.Warn().Str("file", f.path).Msg("the purge journal is damaged before this point")
				j.state.MissingUpTo = r.position - 1
			}
			damaged = false
			f.observe(r)
			if j.state.isDisowned(r) {
				r.issuer = nobody
			}
			j.count(r)
		}, func() { damaged = true })
		if err != nil {
			return err
		}
		j.files, j.bytes = append(j.files, f), j.bytes+f.size
	}
	if !damaged {
		return nil
	}
	// A torn end was never acknowledged. Left there, it would later pass for damage.
	last := j.files[len(j.files)-1]
	return os.Truncate(last.path, last.size)
}

// Identity names this journal's history. Disks that were filled under another are emptied.
func (j *Journal) Identity() string { return j.readState().Identity }

// Position is where this run starts.
func (j *Journal) Position() uint64 { return j.base }

// Covers reports whether the journal has every invalidation after a position.
func (j *Journal) Covers(position uint64) bool {
	return position >= j.readState().MissingUpTo && position <= j.base
}

// Failing reports whether the latest write failed.
func (j *Journal) Failing() bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.failure != nil
}

// KnownPeers lists the gossip addresses of the members that the node last knew.
func (j *Journal) KnownPeers() []string {
	var addresses []string
	for _, peer := range j.readState().Peers {
		addresses = append(addresses, peer.Address)
	}
	return addresses
}

// append queues records for writing, and voids those of Sync items that have taken effect before.
func (j *Journal) append(records []*journalRecord) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.backlog > backlogLimit {
		return errors.Join(errBacklog, j.failure)
	}
	for _, r := range records {
		if _, repeated := j.once.get(r.once); repeated {
			r.void = true
		}
		// Files also end by age, so that a quiet journal still sheds its old entries.
		if j.open == nil || j.open.size >= fileSize || r.received-j.open.opened > j.retention.Milliseconds()/8 {
			j.open = newFile(j.dir, r)
			j.files, j.bytes, j.backlog = append(j.files, j.open), j.bytes+fileHeaderSize, j.backlog+fileHeaderSize
		}
		added := j.open.append(r)
		j.bytes, j.backlog = j.bytes+added, j.backlog+added
		j.count(r)
	}
	signal(j.wake)
	return nil
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// awaitDurable returns once all that was appended before the call would survive a power cut.
func (j *Journal) awaitDurable(ctx context.Context) error {
	wanted := j.latest.Load()
	for tried := false; ; tried = true {
		j.mu.Lock()
		durable, written, failure := j.durable, j.written, j.failure
		j.mu.Unlock()
		if durable >= wanted {
			return nil
		}
		if tried && failure != nil {
			return failure
		}
		select {
		case <-written:
		case <-j.stopped:
			return errBacklog
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// writeLoop syncs in groups: all that came during one sync goes in the next.
func (j *Journal) writeLoop() {
	defer close(j.stopped)
	var retry <-chan time.Time
	for stopping := false; !stopping; {
		select {
		case <-j.wake:
		case <-retry:
		case <-j.stop:
			stopping = true
		}
		latest := j.latest.Load()
		err := j.reserve.Load().WithRoom(j.writePending)
		j.mu.Lock()
		retry = nil
		if err == nil {
			j.durable = latest
		} else {
			retry = time.After(retryWrite)
			if j.failure == nil {
				j.log.Error().Err(err).Msg("cannot write the purge journal; purges take effect but are not acknowledged")
			}
		}
		close(j.written)
		j.failure, j.written = err, make(chan struct{})
		j.mu.Unlock()
	}
}

func (j *Journal) writePending() error {
	j.mu.Lock()
	files := slices.DeleteFunc(slices.Clone(j.files), func(f *journalFile) bool { return len(f.pending) == 0 && f.records == nil })
	j.mu.Unlock()
	for i, f := range files {
		j.mu.Lock()
		data, offset := f.pending, f.size-int64(len(f.pending))
		j.mu.Unlock()
		if len(data) > 0 {
			if err := f.write(data, offset); err != nil {
				return err
			}
		}
		j.mu.Lock()
		f.pending, j.backlog = f.pending[len(data):], j.backlog-int64(len(data))
		if f != j.open && len(f.pending) == 0 {
			f.close()
			if i < len(files)-2 {
				f.records, f.pending = nil, nil
			}
		}
		j.mu.Unlock()
	}
	return nil
}

// Close writes what is pending and releases the directory.
func (j *Journal) Close() error {
	close(j.stop)
	<-j.stopped
	for _, f := range j.files {
		f.close()
	}
	return errors.Join(j.failure, j.update(func(*state) {}), j.lock.Close())
}
