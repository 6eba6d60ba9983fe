package purge

import (
	"sync"
	"testing"
)

func TestPurgesThatPileUpBehindAPassTurnIntoDoubt(t *testing.T) {
	t.Parallel()
	m := NewMembers(t, 1)[0]
	stalled, resume := make(chan struct{}), make(chan struct{})
	m.OnRetime = sync.OnceFunc(func() { close(stalled); <-resume })
	m.Start()
	m.put("/obstacle")
	var calling sync.WaitGroup
	calling.Go(func() { m.Call(ExpireAfter, "url=shop.test/obst*") })
	<-stalled
	storedAt := m.fences.Position()
	purgeTag := func() { m.sweep(activateRecords(&m.fences, &journalRecord{entry: entry{command: Purge, tag: "red"}})) }
	for range maxAwaitingPass {
		purgeTag()
	}
	trustedBefore := m.Trusts(storedAt)
	purgeTag()
	if !trustedBefore || m.Trusts(storedAt) || !m.Trusts(m.fences.Position()) || m.fences.standing() != 1 {
		t.Errorf("trusted before: %v, and from %d now; %d fences stand", trustedBefore, m.TrustedFrom(), m.fences.standing())
	}
	close(resume)
	calling.Wait()
}
