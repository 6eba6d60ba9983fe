package store

import (
	"errors"
	"io/fs"
	"slices"
	"syscall"
	"time"
)

// writeInterval is the longest that a record stays in RAM alone, on a disk that keeps up.
const writeInterval = 200 * time.Millisecond

// run is the disk's writer: the one goroutine that writes, creates and removes its files.
func (d *disk) run() {
	defer close(d.stopped)
	tick := time.NewTicker(writeInterval)
	defer tick.Stop()
	for {
		var flushed chan error
		select {
		case <-d.stop:
			return
		case flushed = <-d.flushes:
		case evicted := <-d.sheds:
			evicted <- d.evictOne(false)
			continue // a write now would take the room back
		case <-d.wake:
		case <-tick.C:
			if d.starved.Load() {
				d.checkRoom()
			}
		}
		err := d.writeAll()
		if err == nil {
			err = d.restateOutdated()
		}
		if flushed != nil {
			flushed <- err
		}
		if err != nil {
			d.noteError(err)
			d.pause(tick.C)
		} else if d.crowded() && d.evictOne(true) {
			d.wakeWriter()
		}
	}
}

// pause keeps one passing fault from being counted many times over.
func (d *disk) pause(tick <-chan time.Time) {
	select {
	case <-tick:
	case <-d.stop:
	}
}

// writeAll writes what is pending. When the file system is fuller than the disk's size promised, it makes room.
func (d *disk) writeAll() error {
	for {
		err := d.writePending()
		if !isFull(err) || !d.evictOne(false) {
			return err
		}
		if errors.Is(err, errOverSize) {
			continue
		}
		d.checkRoom()
		if n := d.store.fullWrites.Add(1); n&(n-1) == 0 {
			d.store.env.Log.Warn().Str("disk", d.path).Uint64("times", n).Msg("the file system is full; dropping objects to make room")
		}
	}
}

// checkRoom finds out whether the file system has enough room to be of any use.
func (d *disk) checkRoom() {
	const leastRoom = 4 << 20 // with less, every large body evicts all else
	free, err := d.fs.Free(d.path)
	d.mu.Lock()
	held := d.used.Load() - d.pendingBytes
	d.mu.Unlock()
	d.starved.Store(err == nil && free+held < min(d.size/4, leastRoom))
}

var errOverSize = errors.New("the write would take the disk over its size")

func isFull(err error) bool {
	return errors.Is(err, errOverSize) || errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT)
}

// writePending writes the bytes that were pending when it began.
func (d *disk) writePending() error {
	d.mu.Lock()
	segments := slices.Clone(d.unwritten)
	d.mu.Unlock()
	for _, g := range segments {
		if err := g.writeOut(); err != nil {
			return err
		}
	}
	return nil
}

func (g *segment) writeOut() (err error) {
	d := g.disk
	d.mu.Lock()
	from, to, pending := g.written.Load(), g.end, slices.Clone(g.pending)
	overSize := d.used.Load()-d.pendingBytes+to-from > d.size
	d.mu.Unlock()
	if overSize {
		return errOverSize
	}
	if g.file == nil {
		g.file, err = d.fs.Create(d.pathOf(g.name()))
		if err != nil {
			g.file = nil
			return err
		}
	}
	at := from
	for _, p := range pending {
		piece := p[at%pageSize : min(pageSize, at%pageSize+to-at)]
		_, err = g.file.WriteAt(piece, at)
		if err != nil {
			break
		}
		at += int64(len(piece))
	}
	g.advance(from, at)
	return err
}

// advance notes that bytes have reached the file, and frees their pages.
func (g *segment) advance(from, to int64) {
	d := g.disk
	d.store.bytesWritten.Add(uint64(to - from))
	d.mu.Lock()
	defer d.mu.Unlock()
	done := int(to/pageSize - from/pageSize)
	if to == g.end {
		done, g.queued = len(g.pending), false
		d.unwritten = slices.DeleteFunc(d.unwritten, func(other *segment) bool { return other == g })
	}
	for _, p := range g.pending[:done] {
		pages.Put(p)
	}
	g.pending, g.dirty = slices.Delete(g.pending, 0, done), true
	g.written.Store(to)
	d.pendingBytes -= to - from
	if to > from {
		d.announceProgress()
	}
}

// sync makes durable all that was appended before the call. The flush goes through the
// writer, so no eviction is half done: a record that has left the index has left the disk.
func (d *disk) sync() error {
	if !d.beginSync() {
		return errNoRoom
	}
	defer func() { <-d.syncing }()
	flushed := make(chan error, 1)
	select {
	case d.flushes <- flushed:
	case <-d.stopped:
		return errDiskOut
	}
	if err := <-flushed; err != nil {
		return err
	}
	if err := d.syncFiles(); err != nil {
		if !isTransient(err) {
			d.giveUp(err) // the kernel may have dropped the pages, and a second try would not say so
		}
		return err
	}
	if d.out.Load() {
		return errDiskOut
	}
	return nil
}

// beginSync gives up in time, so that callers do not pile up behind a hung disk.
func (d *disk) beginSync() bool {
	timeout := time.NewTimer(syncTimeout)
	defer timeout.Stop()
	select {
	case d.syncing <- struct{}{}:
		return true
	case <-timeout.C:
		return false
	}
}

// syncFiles leaves dirty whatever it could not sync, for the next call.
func (d *disk) syncFiles() error {
	var dirty []*segment
	d.mu.Lock()
	for _, g := range *d.handles.Load() {
		if g.dirty {
			dirty, g.dirty = append(dirty, g), false
		}
	}
	d.mu.Unlock()
	for n, g := range dirty {
		d.directoryDirty = true
		if err := g.file.Sync(); err != nil && !errors.Is(err, fs.ErrClosed) {
			d.markDirty(dirty[n:])
			return err
		}
	}
	if !d.directoryDirty {
		return nil
	}
	err := d.fs.SyncDir(d.path)
	d.directoryDirty = err != nil
	return err
}

func (d *disk) markDirty(segments []*segment) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, g := range segments {
		g.dirty = true
	}
}

// checkpoint records a position once the marks before it are durable.
func (d *disk) checkpoint(position uint64) error {
	if err := d.sync(); err != nil {
		return err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.setPosition(position)
	return nil
}

// setPosition needs mu.
func (d *disk) setPosition(position uint64) {
	if d.position == position || d.out.Load() {
		return
	}
	d.position = position
	for _, l := range d.logs() {
		if len(l.segments) > 0 {
			l.appendCheckpoint(checkpointPlain)
		}
	}
}

// close seals and syncs the disk, so that the next start reads only tables.
func (d *disk) close() error {
	d.mu.Lock()
	for _, l := range d.logs() {
		if n := len(l.segments); n > 0 {
			l.segments[n-1].seal()
		}
	}
	d.mu.Unlock()
	err := d.sync()
	d.halt()
	d.unlock()
	return err
}

// halt stops the writer and closes the segments.
func (d *disk) halt() {
	d.mu.Lock()
	d.out.Store(true)
	d.announceProgress()
	d.mu.Unlock()
	close(d.stop)
	<-d.stopped
	d.closeSegments()
}

func (d *disk) closeSegments() {
	for _, g := range *d.handles.Load() {
		g.forget()
	}
}

func (d *disk) unlock() {
	if d.lock != nil {
		d.lock.Close()
	}
}

// forget takes a segment out of its log and closes its file. Only the writer, or whoever has stopped it, may call it.
func (g *segment) forget() {
	d := g.disk
	d.mu.Lock()
	isThis := func(other *segment) bool { return other == g }
	g.log.segments, d.unwritten = slices.DeleteFunc(g.log.segments, isThis), slices.DeleteFunc(d.unwritten, isThis)
	d.changeHandles(func(handles map[uint32]*segment) { delete(handles, g.handle()) })
	g.log.grow(-g.end - blockAllowance)
	d.pendingBytes -= g.end - g.written.Load()
	g.gone, g.pending = true, nil
	d.announceProgress()
	d.mu.Unlock()
	if g.file != nil {
		g.file.Close()
	}
}
