package store

import "maps"

// Marks and deletions cannot be refused, yet a disk that hangs must not queue them without end. Past backlogLimit
// they change the index alone, and the disk notes in which segments their records lie. Once it moves again, its
// writer restates what the index says of those records. No sync succeeds before that, so after a crash the disk's
// position is still the old one, and the purges are repeated.

// omitAmendment needs mu.
func (d *disk) omitAmendment(at place) {
	if len(d.outdated) == 0 {
		d.store.env.Log.Warn().Str("disk", d.path).Msg("the disk is far behind; purge marks are kept in the index until it moves")
	}
	d.outdated[at.segment] = struct{}{}
}

// restateOutdated writes the amendments that were omitted before the call. Only the writer may call it.
func (d *disk) restateOutdated() error {
	d.mu.Lock()
	outdated := maps.Clone(d.outdated)
	d.mu.Unlock()
	for handle := range outdated {
		if err := d.restate(handle); err != nil {
			return err
		}
	}
	return nil
}

func (d *disk) restate(handle uint32) error {
	d.mu.Lock()
	delete(d.outdated, handle)
	d.mu.Unlock()
	g := (*d.handles.Load())[handle]
	if g == nil {
		return nil
	}
	var writeErr error
	readErr := new(tableReader).each(g, new(tableCursor), func(offset uint32, e recordEntry) bool {
		if e.kind() != kindObject && e.kind() != kindChunk {
			return true
		}
		backlog := g.restateRecord(e.id(), place{handle, offset})
		if backlog >= writeBatch {
			writeErr = d.writeAll()
		}
		return writeErr == nil && d.store.segmentAt(place{segment: handle}) == g // making room may evict it
	})
	if readErr == nil && writeErr == nil {
		return d.writeAll()
	}
	d.mu.Lock()
	d.outdated[handle] = struct{}{}
	d.mu.Unlock()
	if readErr == nil {
		return writeErr
	}
	if !isTransient(readErr) {
		d.giveUp(readErr) // without the table, purged records would return at the next start
	}
	return readErr
}

// restateRecord appends the marks or the deletion of the record at a place, and returns the bytes that wait to be written.
func (g *segment) restateRecord(i id, at place) int64 {
	d := g.disk
	t := &d.store.index[i.shard]
	t.mu.Lock()
	defer t.mu.Unlock()
	var home *segment
	current := t.find(i.hash)
	if current != nil {
		home = d.store.segmentAt(current.place)
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	switch {
	case home == nil || home.log != g.log:
		d.appendAmendment(g.log, kindDelete, 0, i, at)
	case current.place == at && !current.isChunk():
		d.appendAmendment(g.log, kindMark, current.marks(), i, at)
	}
	return d.pendingBytes
}
