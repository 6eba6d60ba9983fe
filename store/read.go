package store

import (
	"errors"
	"io/fs"
	"time"
)

const (
	// readTimeout is how long a request waits for a disk before it is a miss.
	readTimeout = 5 * time.Second
	// maxReads is how many requests may wait for one disk. Others then miss.
	maxReads = 512
)

var errSlow = errors.New("the disk does not answer")

// readAt reads from the file, and from RAM what is not there yet.
func (g *segment) readAt(p []byte, offset int64) error {
	p, err := g.readPending(p, offset)
	if err == nil && len(p) > 0 {
		_, err = g.file.ReadAt(p, offset)
	}
	return err
}

// readSoon is readAt for a request, which must outlive a hung disk. After errSlow the read may still write to p.
func (g *segment) readSoon(p []byte, offset int64) error {
	rest, err := g.readPending(p, offset)
	if err != nil || len(rest) == 0 || g.file.ReadCached(rest, offset) {
		return err
	}
	return g.disk.readAside(g.file, rest, offset)
}

// readAside waits for a read in another goroutine. While one is overdue, no more are begun.
func (d *disk) readAside(f File, p []byte, offset int64) error {
	defer d.reading.Add(-1)
	if d.reading.Add(1) > maxReads || d.overdue.Load() > 0 {
		return errSlow
	}
	done := make(chan error, 1)
	go func() {
		_, err := f.ReadAt(p, offset)
		done <- err
	}()
	timeout := time.NewTimer(readTimeout)
	defer timeout.Stop()
	select {
	case err := <-done:
		return err
	case <-timeout.C:
	}
	if d.overdue.Add(1) == 1 {
		d.store.env.Log.Warn().Str("disk", d.path).Msg("a read is overdue; the disk's objects miss until it returns")
	}
	go func() {
		if err := <-done; err != nil {
			d.noteError(err)
		}
		d.overdue.Add(-1)
	}()
	return errSlow
}

// readPending fills the end of p, and returns the part that the file must fill.
func (g *segment) readPending(p []byte, offset int64) ([]byte, error) {
	if offset+int64(len(p)) <= g.written.Load() {
		return p, nil
	}
	g.disk.mu.Lock()
	defer g.disk.mu.Unlock()
	if g.gone {
		return nil, fs.ErrClosed
	}
	if offset+int64(len(p)) > g.end {
		return nil, errDamaged
	}
	inFile := min(max(g.written.Load()-offset, 0), int64(len(p)))
	for at := offset + inFile; at < offset+int64(len(p)); {
		at += int64(copy(p[at-offset:], g.pageAt(at)[at%pageSize:]))
	}
	return p[:inFile], nil
}

// readRecord fills b with the record at an offset and checks it.
func (g *segment) readRecord(b []byte, offset uint32) (recordEntry, []byte, error) {
	return g.checkRecord(b, offset, g.readAt(b, int64(offset)))
}

// readRecordSoon is readRecord by readSoon.
func (g *segment) readRecordSoon(b []byte, offset uint32) (recordEntry, []byte, error) {
	return g.checkRecord(b, offset, g.readSoon(b, int64(offset)))
}

// checkRecord counts a failure against the disk.
func (g *segment) checkRecord(b []byte, offset uint32, readErr error) (recordEntry, []byte, error) {
	if readErr != nil {
		g.disk.noteError(readErr)
		return nil, nil, readErr
	}
	e, payload, err := parseRecord(b, g.salt, int64(offset))
	if err != nil {
		g.disk.noteDamage(g)
	}
	return e, payload, err
}
