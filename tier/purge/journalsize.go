package purge

import "time"

// overflowWarningInterval spaces the warnings, since a journal at its limit overflows all day.
const overflowWarningInterval = time.Hour

// overflow is what the size limit has cost. It is guarded by the journal's lock.
type overflow struct {
	files  uint64 // removed before their retention was over
	warned time.Time
}

// SetSizeLimit applies cluster.purge_journal_size, from the next pruning on.
func (j *Journal) SetSizeLimit(bytes int64) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.sizeLimit = bytes
}

// noteRemoval warns of a file that goes before its time. It needs mu.
func (j *Journal) noteRemoval(f *journalFile, now time.Time) {
	held := now.Sub(time.UnixMilli(f.updated))
	if held >= j.retention {
		return
	}
	j.overflow.files++
	if now.Sub(j.overflow.warned) < overflowWarningInterval {
		return
	}
	j.overflow.warned = now
	j.log.Warn().Stringer("holds", held.Round(time.Second)).Stringer("purge_retention", j.retention).Int64("purge_journal_size", j.sizeLimit).
		Msg("the purge journal holds less than cluster.purge_retention, and a node that is away for longer loses its cache; raise cluster.purge_journal_size")
}

func (j *Journal) overflows() uint64 {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.overflow.files
}
