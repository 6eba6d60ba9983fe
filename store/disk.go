package store

import (
	"errors"
	"io"
	"io/fs"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// roomTimeout is how long a write waits for a disk that is behind. After
	// one such wait in vain, writes fail at once until the disk has caught up.
	roomTimeout = 2 * time.Second
	// pendingLimit bounds the objects and chunks that wait to be written.
	pendingLimit = 4 << 20
	// backlogLimit bounds marks and deletions as well, which cannot be refused: past it they are restated later.
	backlogLimit = 64 << 20
	// writeBatch wakes the writer before its tick.
	writeBatch = 512 << 10
	// maxSegments bounds a disk's open files, which restarts add to.
	maxSegments = 4096
)

var (
	errNoRoom   = errors.New("the disk is too far behind")
	errDiskOut  = errors.New("the disk is out of service")
	errTooLarge = errors.New("too large to store")
)

// disk is one cache directory while it is in service.
type disk struct {
	store       *Store
	diskSlot    *diskSlot // nil for the fallback in RAM
	fs          FS
	number      int
	path        string
	size        int64
	segmentSize int64
	lock        io.Closer
	duplicates  []map[id]slot // from its load until all disks have loaded

	handles atomic.Pointer[map[uint32]*segment]
	used    atomic.Int64 // with what is still to be written
	out     atomic.Bool
	reading atomic.Int32
	overdue atomic.Int32 // reads that were given up and have yet to return
	starved atomic.Bool  // its file system leaves it next to no room, so new objects go elsewhere

	verifying chan struct{} // a token for each chunk that is being checked

	mu              sync.Mutex
	probation, main log
	nextNumber      uint64
	position        uint64 // every invalidation up to it is marked here, durably
	unwritten       []*segment
	pendingBytes    int64
	largest         int64 // record
	credit          int64 // the bytes that eviction may still carry over
	ghosts          ghostTable
	progress        chan struct{} // closed when the writer has made room; nil while nobody waits
	stalled         bool
	outdated        map[uint32]struct{} // the segments with records whose amendments were omitted
	scratch         [linkedEntry]byte

	directoryDirty bool // guarded by syncing

	syncing chan struct{} // held by the one sync under way
	wake    chan struct{}
	flushes chan chan error
	sheds   chan chan bool
	stop    chan struct{}
	stopped chan struct{}
}

func (s *Store) newDisk(number int, files FS, o DiskOptions, position uint64) *disk {
	d := &disk{
		store: s, fs: files, number: number, path: o.Path, size: o.Size, position: position, credit: o.Size / 2,
		segmentSize: segmentSizeFor(o.Size),
		syncing:     make(chan struct{}, 1), wake: make(chan struct{}, 1),
		verifying: make(chan struct{}, verifiers), outdated: map[uint32]struct{}{},
		flushes: make(chan chan error), sheds: make(chan chan bool), stop: make(chan struct{}), stopped: make(chan struct{}),
	}
	d.probation, d.main = log{disk: d, name: probationName}, log{disk: d, name: mainName}
	d.handles.Store(&map[uint32]*segment{})
	return d
}

func (d *disk) takesWrites() bool { return d != nil && !d.out.Load() && !d.starved.Load() }

func (d *disk) logs() [2]*log { return [2]*log{&d.probation, &d.main} }

func (d *disk) pathOf(name string) string { return filepath.Join(d.path, name) }

// stride is the most that evicting one segment may have to carry over. That much is kept free.
func (d *disk) stride() int64 { return min(d.segmentSize+d.largest+2*blockAllowance, d.size/4) }

func (d *disk) crowded() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.used.Load() > d.size-d.stride()-max(d.stride(), d.largest) || len(*d.handles.Load()) > maxSegments
}

// admit appends an object or a chunk: to l, or with nil to the log that the ghosts choose.
// Without room it returns a channel that closes when trying again makes sense.
func (d *disk) admit(l *log, r *record, ghost uint64) (place, <-chan struct{}, error) {
	size := int64(r.entry.recordSize())
	if size > d.size/2 {
		return place{}, nil, errTooLarge
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.out.Load() {
		return place{}, nil, errDiskOut
	}
	d.largest = max(d.largest, size)
	if d.pendingBytes > pendingLimit || d.used.Load()+size > d.size-d.stride() {
		d.wakeWriter()
		if d.stalled {
			return place{}, nil, errNoRoom
		}
		if d.progress == nil {
			d.progress = make(chan struct{})
		}
		return place{}, d.progress, errNoRoom
	}
	if l == nil {
		l = &d.probation
		if d.ghosts.take(ghost) {
			l = &d.main
		}
	}
	d.credit = min(d.credit+creditFor(r.entry), d.size)
	at := l.append(r)
	if d.pendingBytes >= min(writeBatch, d.segmentSize) {
		d.wakeWriter()
	}
	return at, nil, nil
}

// amend marks or deletes the record of an id, which lies in l at a place.
func (d *disk) amend(l *log, k kind, m Marks, i id, at place) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.out.Load() {
		return
	}
	if d.pendingBytes > backlogLimit {
		d.omitAmendment(at)
		return
	}
	d.appendAmendment(l, k, m, i, at)
	if d.pendingBytes >= writeBatch {
		d.wakeWriter()
	}
}

// appendAmendment needs mu.
func (d *disk) appendAmendment(l *log, k kind, m Marks, i id, at place) {
	e := appendShortEntry(d.scratch[:0], k, m, i)
	if k == kindMark {
		e = le.AppendUint64(e, at.link())
	}
	l.append(&record{entry: e})
}

func (d *disk) wakeWriter() {
	select {
	case d.wake <- struct{}{}:
	default:
	}
}

// announceProgress needs mu.
func (d *disk) announceProgress() {
	d.stalled = false
	if d.progress != nil {
		close(d.progress)
		d.progress = nil
	}
}

// await waits for progress until the deadline.
func (d *disk) await(progress <-chan struct{}, deadline time.Time) bool {
	timer := time.NewTimer(time.Until(deadline))
	defer timer.Stop()
	select {
	case <-progress:
		return time.Now().Before(deadline)
	case <-timer.C:
		d.mu.Lock()
		defer d.mu.Unlock()
		d.stalled = true
		return false
	}
}

// pace holds a sweep back while its marks pile up faster than they are written.
func (d *disk) pace() {
	d.mu.Lock()
	if d.pendingBytes <= pendingLimit || d.stalled {
		d.mu.Unlock()
		return
	}
	if d.progress == nil {
		d.progress = make(chan struct{})
	}
	progress := d.progress
	d.mu.Unlock()
	d.await(progress, time.Now().Add(roomTimeout))
}

// noteError counts an I/O error. A file that eviction has just closed is none, nor is a transient one,
// and a file that was cut short is damage.
func (d *disk) noteError(err error) {
	if d.diskSlot == nil || errors.Is(err, fs.ErrClosed) || errors.Is(err, errDamaged) || errors.Is(err, io.EOF) || isTransient(err) {
		return
	}
	if d.diskSlot.countError(d.store, err) {
		d.giveUp(err)
	}
}

func (d *disk) noteDamage(g *segment) {
	// Logged at 1, 2, 4, 8 and so on, so that a ruined file does not flood the log.
	if n := d.store.damaged.Add(1); n&(n-1) == 0 {
		d.store.env.Log.Warn().Str("file", d.pathOf(g.name())).Uint64("damaged_records", n).Msg("dropped a damaged record")
	}
}

// giveUp takes the disk out of service. It may be called with any lock held.
func (d *disk) giveUp(cause error) {
	if d.diskSlot == nil || d.out.Load() {
		return
	}
	d.diskSlot.unwiped.Store(true)
	if !d.out.Swap(true) {
		d.store.env.Log.Error().Err(cause).Str("disk", d.path).Msg("the disk is invalid and is taken out")
		go d.store.takeOut(d.diskSlot, d, Invalid)
	}
}
