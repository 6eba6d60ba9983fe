package purge

import (
	"sync/atomic"
	"time"
)

type counters struct {
	calls, partial, applied atomic.Uint64
	lag, contact            atomic.Int64
}

// Stats is a reading of the service. The unsigned fields count up from the start of the process.
type Stats struct {
	Calls, PartialCalls uint64 // made through this node
	Applied             uint64 // invalidations from any node
	Fences              int    // in force and not yet swept
	JournalBytes        int64
	JournalOverflows    uint64 // files that the size limit removed within the retention
	JournalFailing      bool   // its latest write failed
	CaughtUp            bool
	Awaited             int           // members without whom it cannot catch up
	Lag                 time.Duration // from issue to arrival, of the latest invalidation from another node
	LastContact         time.Time     // the latest comparison with a peer; zero before the first
}

// Stats reads the service's figures.
func (s *Service) Stats() Stats {
	stats := Stats{
		Calls: s.counters.calls.Load(), PartialCalls: s.counters.partial.Load(), Applied: s.counters.applied.Load(),
		Fences: s.fences.standing(), JournalBytes: s.journal.size(), CaughtUp: s.journal.caughtUp.Load(),
		JournalOverflows: s.journal.overflows(), JournalFailing: s.journal.Failing(), Awaited: len(s.Awaited()),
		Lag: time.Duration(s.counters.lag.Load()) * time.Millisecond,
	}
	if contact := s.counters.contact.Load(); contact != 0 {
		stats.LastContact = time.UnixMilli(contact)
	}
	return stats
}
