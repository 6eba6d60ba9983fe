package purge

import (
	"fmt"
	"testing"
	"time"

	"tiercache/store"
	"tiercache/store/storetest"
)

func TestInvalidationsBeyondWhatWaitsInRAMAreSweptFromTheJournal(t *testing.T) {
	t.Parallel()
	m := startMembers(t, 1)[0]
	for _, path := range []string{"/first", "/last", "/dir/a", "/kept"} {
		m.put(path)
	}
	stored := m.fences.Position()
	m.Stop()
	files := storetest.Hold(store.OS{})
	defer files.Release()
	m.FS, m.Patience, m.Timeout = files, time.Millisecond, 50*time.Millisecond
	m.Start()

	m.InvalidateLocal(Purge, "shop.test/first")
	for n := range maxPutOff {
		m.enactAlone(&journalRecord{entry: entry{command: Purge, urls: []string{fmt.Sprint("shop.test/other/", n)}}})
	}
	m.InvalidateLocal(Purge, "shop.test/last")
	if report := m.Call(Expire, "url=shop.test/dir/*"); !report.Incomplete {
		t.Errorf("a count that has not been made passes for complete: %+v", report)
	}
	if waiting := len(m.loading.waiting); waiting != maxPutOff {
		t.Errorf("%d batches wait", waiting)
	}
	if !m.fences.Check("shop.test/kept", nil, max(stored, m.fences.SweptUpTo()), m.fences.Position()).Gone {
		t.Error("an earlier run's object could be used before that run's purges are in force")
	}

	files.Release()
	check(t, m.AwaitLoad())
	Eventually(t, "all is swept", func() bool { return m.fences.SweptUpTo() == m.fences.Position() })
	for path, want := range map[string]store.Marks{"/first": Purged, "/last": Purged, "/dir/a": Expired, "/kept": 0} {
		if _, marks, found := m.Store.Get(store.Key{Group: "shop.test" + path}); !found || marks != want {
			t.Errorf("%s: found %v with marks %d, want %d", path, found, marks, want)
		}
	}
}
