package purge

import (
	"testing"

	"tiercache/tier/key"
)

func TestAFetchThatWasRoutedUnderOldKeysIsOlderThanTheRetakenPurges(t *testing.T) {
	t.Parallel()
	m := NewMembers(t, 1)[0]
	m.Start()
	m.Call(Purge, "url=shop.test/A")
	folded := key.DefaultOptions()
	folded.CaseSensitive = false
	before, during := m.KeyEpoch(), uint64(0)
	check(t, m.Rekey(oneSite{folded}, func() { during = m.KeyEpoch() }))
	for epoch, want := range map[uint64]Effect{before: {Marks: Purged}, during: {Marks: Purged}, m.KeyEpoch(): {}} {
		m.fences.Commit("shop.test/a", nil, m.FetchPosition(epoch, m.fences.Position()), func(got Effect) {
			if got != want {
				t.Errorf("in epoch %d: got %+v", epoch, got)
			}
		})
	}
}
