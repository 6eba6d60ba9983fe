package purge

import (
	"context"
	"time"
)

// localTimeout is how long a client's write waits for the journal. A slow disk must not hold up requests.
const localTimeout = 100 * time.Millisecond

// InvalidateLocal invalidates one key group on this node alone. Most calls find nothing
// stored and need only the fence; one that hit a stored object is journalled, so that no crash revives it.
func (s *Service) InvalidateLocal(command Command, group string) {
	e := entry{command: command, urls: []string{group}}
	if s.loading.blind.Load() && s.invalidateUnseen(e) {
		return
	}
	s.order.Lock()
	position := s.fences.Position() + 1
	b := newBatch([]*journalRecord{{entry: e, position: position}}, position)
	s.fences.activate(b)
	s.order.Unlock()
	s.sweep(b)
	if b.fences[0].count.Load() > 0 && s.enactAlone(&journalRecord{entry: e}) {
		ctx, cancel := context.WithTimeout(s.ctx, localTimeout)
		defer cancel()
		_ = s.journal.awaitDurable(ctx) // the journal logs its own failures
	}
}

// enactAlone journals and carries out a record that no other node is told of.
func (s *Service) enactAlone(r *journalRecord) bool {
	r.entryID = entryID{nobody, 1}
	s.order.Lock()
	b, err := s.enact([]*journalRecord{r})
	s.order.Unlock()
	if err == nil {
		s.sweep(b)
	}
	return err == nil
}
