// Package store keeps bytes under keys: in logs of segment files on disks, behind one
// index, with copies of small hot objects in RAM. It knows no HTTP. Start reading
// at access.go; docs/internals has the design and the file format.
package store

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/zeebo/xxh3"

	"tiercache/ring/rendezvous"
)

const (
	// syncInterval bounds what a power cut loses.
	syncInterval = 30 * time.Second
	// syncTimeout bounds the wait for a hung disk.
	syncTimeout = 30 * time.Second
)

// Store is a node's objects. Its methods may be called concurrently.
type Store struct {
	options Options
	env     Env
	seed    uint64 // of every hash; secret, so that nobody can aim keys at one shard
	owner   uint64 // the identity, as segment headers have it

	index   [shardCount]shard
	hot     hotTier
	buffers bufferPool

	diskSlots []*diskSlot
	disks     [MaxDisks + 1]atomic.Pointer[disk] // by number; the fallback is last
	fallback  *disk                              // in RAM, for when no disk is in service
	loader    loader

	position atomic.Uint64 // for a disk that starts empty
	version  atomic.Uint64
	moves    atomic.Uint64 // records that changed place and not purge position
	closed   atomic.Bool
	stop     chan struct{}

	evictions, evicted, damaged, refused, fullWrites, bytesWritten atomic.Uint64
}

// Open loads the disks, or begins to: see Env.Patience. Its error names the disk and the cause.
func Open(o Options, env Env) (*Store, error) {
	if err := o.Validate(); err != nil {
		return nil, err
	}
	if env.FS == nil {
		env.FS = OS{}
	}
	if env.Now == nil {
		env.Now = time.Now
	}
	s := &Store{options: o, env: env, seed: xxh3.HashString("seed " + env.Identity), owner: xxh3.HashString("owner " + env.Identity), stop: make(chan struct{})}
	s.position.Store(env.Position)
	s.version.Store(rand.Uint64() >> 1)
	s.hot.init(o.Memory)
	s.fallback = s.newDisk(MaxDisks, memoryFS{}, DiskOptions{Size: max(o.Memory/2, MinDiskSize)}, 0)
	s.disks[MaxDisks].Store(s.fallback)
	for n, options := range o.Disks {
		s.diskSlots = append(s.diskSlots, &diskSlot{DiskOptions: options, number: n, changing: make(chan struct{}, 1)})
	}
	go s.fallback.run()
	if err := s.beginLoad(); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

func (s *Store) freeIndex() {
	for n := range s.index {
		s.index[n].free()
	}
}

// inService lists the real disks that are in service.
func (s *Store) inService() []*disk {
	var disks []*disk
	for n := range s.diskSlots {
		if d := s.disks[n].Load(); d != nil && !d.out.Load() {
			disks = append(disks, d)
		}
	}
	return disks
}

func (s *Store) segmentAt(at place) *segment {
	d := s.disks[at.segment>>numberBits].Load()
	if d == nil {
		return nil
	}
	return (*d.handles.Load())[at.segment]
}

// diskFor places a group by rendezvous hashing, weighted by size.
func (s *Store) diskFor(object id) *disk {
	chosen, best := s.fallback, -1.0
	for n := range s.diskSlots {
		d := s.disks[n].Load()
		if !d.takesWrites() {
			continue
		}
		if len(s.diskSlots) == 1 {
			return d
		}
		draw := rendezvous.Mix(object.hash&groupBits | uint64(object.shard)<<8 | uint64(n))
		if score := rendezvous.Score(float64(d.size), draw); score > best {
			chosen, best = d, score
		}
	}
	return chosen
}

func (s *Store) capacity() (total int64) {
	for _, d := range s.inService() {
		total += d.size
	}
	return total
}

// MaxObjectSize is the largest body worth storing: half of the smallest disk.
func (s *Store) MaxObjectSize() int64 {
	smallest := int64(math.MaxInt64)
	for n := range s.diskSlots {
		if d := s.disks[n].Load(); d.takesWrites() {
			smallest = min(smallest, d.size)
		}
	}
	if smallest == math.MaxInt64 {
		smallest = s.fallback.size
	}
	return smallest / 2
}

// NewVersion returns a number that no other object has.
func (s *Store) NewVersion() uint64 { return s.version.Add(1) }

// Position is the purge position up to which every disk has its marks. It is 0 until they have loaded.
func (s *Store) Position() uint64 {
	if s.Loading() {
		return 0
	}
	position := s.position.Load()
	for _, d := range s.inService() {
		d.mu.Lock()
		position = min(position, d.position)
		d.mu.Unlock()
	}
	return position
}

// Checkpoint says that the invalidations up to position have all been swept, and syncs the disks.
func (s *Store) Checkpoint(position uint64) error {
	if s.Loading() {
		return errLoading
	}
	s.position.Store(position)
	return s.onEveryDisk(func(d *disk) error { return d.checkpoint(position) })
}

// Sync makes durable all that was done before the call. It cannot while a disk that is out still holds what has since changed.
func (s *Store) Sync() error {
	if s.Loading() {
		return errLoading
	}
	return errors.Join(s.onEveryDisk((*disk).sync), s.leftBehind())
}

func (s *Store) leftBehind() error {
	for _, ds := range s.diskSlots {
		if ds.unwiped.Load() {
			return fmt.Errorf("%s: %w, and has not been emptied", ds.Path, errDiskOut)
		}
	}
	return nil
}

func (s *Store) onEveryDisk(do func(*disk) error) error {
	disks := s.inService()
	results := make(chan error, len(disks))
	for _, d := range disks {
		go func() { results <- do(d) }()
	}
	timeout := time.NewTimer(syncTimeout)
	defer timeout.Stop()
	var all error
	for range disks {
		select {
		case err := <-results:
			all = errors.Join(all, err)
		case <-timeout.C:
			return errors.Join(all, errNoRoom)
		}
	}
	return all
}

func (s *Store) syncNowAndThen() {
	tick := time.NewTicker(syncInterval)
	defer tick.Stop()
	for {
		select {
		case <-s.stop:
			return
		case <-tick.C:
			s.doubtChunks()
			_ = s.Sync() // each disk logs and counts its own failure
		}
	}
}

// Close writes everything out and releases the disks. Later reads miss, and later writes fail.
func (s *Store) Close() error {
	if s.closed.Swap(true) {
		return nil
	}
	close(s.stop)
	s.fallback.halt()
	if err := s.stopLoading(); err != nil {
		return err
	}
	err := s.onEveryDisk(func(d *disk) error {
		d.diskSlot.changing <- struct{}{}
		defer d.diskSlot.endChange()
		if s.disks[d.number].Load() != d {
			return nil
		}
		defer s.disks[d.number].Store(nil)
		return d.close()
	})
	for _, ds := range s.diskSlots {
		if d := s.disks[ds.number].Load(); !errors.Is(err, errNoRoom) && !ds.abandoned.Load() {
			// This waits for a removal that is under way.
			err = errors.Join(err, changeWithTimeout(ds, func() error { s.takeOut(ds, d, Invalid); return nil }))
		}
	}
	for s.dropColdest() {
	}
	s.freeIndex()
	return err
}
