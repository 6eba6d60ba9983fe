package purge

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"tiercache/tier/key"
)

func TestSweepThatOutlastsTheTimeoutIsAcknowledgedAndInForce(t *testing.T) {
	t.Parallel()
	members, stall := NewMembers(t, 2), make(chan struct{})
	release := sync.OnceFunc(func() { close(stall) })
	defer release()
	stalled := make(chan struct{}, len(members))
	for _, m := range members {
		m.Timeout, m.OnRetime = time.Second, func() { stalled <- struct{}{}; <-stall }
		m.Start()
		m.put("/obstacle")
		m.put("/dir/a")
	}
	members[0].Call(ExpireAfter, "url=shop.test/obst*")
	for range members {
		<-stalled
	}
	var report Report
	Eventually(t, "both acknowledge", func() bool { report = members[0].Call(Purge, "url=shop.test/dir/*"); return !report.Partial })
	text, err := json.Marshal(report)
	check(t, err)
	if report.HTTPStatus != http.StatusOK || strings.Count(string(text), `"Incomplete":true`) != 3 {
		t.Fatalf("%d %s", report.HTTPStatus, text)
	}
	for _, m := range members {
		if f := m.Fences(); m.marks("/dir/a") != 0 || f.Check("shop.test/dir/a", nil, f.SweptUpTo(), f.Position()).Marks != Purged {
			t.Fatalf("%s: the fence does not stand in for the sweep", m.name)
		}
	}
	release()
	for _, m := range members {
		Eventually(t, "the fences are retired", func() bool { return m.Stats().Fences == 0 && m.fences.SweptUpTo() == m.fences.Position() })
		if m.marks("/dir/a") != Purged {
			t.Fatalf("%s: the object is not marked", m.name)
		}
	}
}

func TestConcurrentCallsEachGetTheirOwnCount(t *testing.T) {
	t.Parallel()
	members := startMembers(t, 3)
	const calls = 40
	for i := range calls {
		for j := range i % 4 {
			for _, m := range members {
				m.put(fmt.Sprintf("/%d/%d", i, j), fmt.Sprint("t", i))
			}
		}
	}
	var calling sync.WaitGroup
	for i := range calls {
		parameters := fmt.Sprintf([]string{"url=shop.test/%d/*", "tag=t%d", "url=shop.test/%d/0|/%[1]d/1|/%[1]d/2"}[i%3], i)
		calling.Go(func() {
			if r := members[i%2].Call(Purge, parameters); r.Partial || r.Incomplete || r.Count != int64(3*(i%4)) {
				t.Errorf("%s: %+v", parameters, r)
			}
		})
	}
	calling.Wait()
}

func TestCallerThatHasLeftDoesNotStopThePush(t *testing.T) {
	t.Parallel()
	members := startMembers(t, 2)
	members[1].put("/a")
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	report, err := members[0].Invalidate(ctx, Call{Command: Purge, Targets: []string{"shop.test/a"}})
	if check(t, err); report.Partial || members[1].marks("/a") != Purged {
		t.Fatalf("%+v", report)
	}
}

func TestNodeThatCannotJournalDoesNotAcknowledge(t *testing.T) {
	t.Parallel()
	m := startMembers(t, 1)[0]
	m.put("/a")
	obstacle := filepath.Join(m.journal.dir, fileName(m.fences.Position()+1))
	check(t, os.Mkdir(obstacle, 0o700))
	if r := m.Call(Purge, "url=shop.test/a"); r.HTTPStatus != http.StatusAccepted || r.Nodes[0].Acked || m.marks("/a") != Purged {
		t.Fatalf("%+v", r)
	}
	check(t, os.Remove(obstacle))
	Eventually(t, "the journal works again", func() bool { return !m.Call(Purge, "url=shop.test/b").Partial })
	if targets := journalled(t, m.journal); targets[0] != "/a" {
		t.Fatalf("the journal has %q", targets)
	}
}

func TestPeerThatLostEntriesIsNotCaughtUpWith(t *testing.T) {
	t.Parallel()
	members := NewMembers(t, 2)
	holder, asker := members[0], members[1]
	holder.Timeout = 50 * time.Millisecond
	holder.Start()
	holder.Call(Purge, "url=shop.test/a")
	holder.Stop()
	holder.Start()
	check(t, os.Truncate(holder.journal.files[0].path, fileHeaderSize))
	asker.Start()
	if err := asker.exchange(asker.view.Members[0]); !errors.Is(err, errWithheld) {
		t.Fatalf("got %v", err)
	}
}

func TestSameSyncItemFromTwoIssuersTakesEffectOnce(t *testing.T) {
	t.Parallel()
	members := startMembers(t, 2)
	list := syncList{Purge, []string{"shop.test/a"}}
	first, second := members[0].planList(list, "edition"), members[1].planList(list, "edition")
	for i, entries := range [][]entry{first, second, members[0].planList(list, "next edition")} {
		for _, m := range members {
			m.put("/a")
		}
		report, err := members[i%2].issue(context.Background(), entries, 0)
		if check(t, err); report.Partial || report.Count != []int64{2, 0, 2}[i] {
			t.Fatalf("issue %d: %+v", i, report)
		}
	}
}

func TestParentCatchesUpWithWhatAChildLists(t *testing.T) {
	t.Parallel()
	members := NewMembers(t, 2)
	parent, child := members[0], members[1]
	child.Timeout = 50 * time.Millisecond
	parent.Mute.Store(true)
	child.Mute.Store(true)
	parent.Start()
	child.Start()
	ctx := context.Background()
	if list, _ := child.Unconfirmed(parent.instance); list != "" {
		t.Fatalf("before any purge: %q", list)
	}
	parent.put("/a")
	child.Call(Purge, "url=shop.test/a")
	list, position := child.Unconfirmed(parent.instance)
	for _, unmet := range []string{list, seenMany, "@another-instance", "nonsense"} {
		if parent.CatchUp(ctx, child.name, unmet) {
			t.Fatalf("caught up with %q without reaching the child", unmet)
		}
	}
	child.Mute.Store(false)
	for _, met := range []string{list, seenMany, "@another-instance"} {
		Eventually(t, "the parent catches up with "+met, func() bool { return parent.CatchUp(ctx, child.name, met) })
	}
	Eventually(t, "the object is marked", func() bool { return parent.marks("/a") == Purged })
	child.Confirm(parent.instance, position)
	child.Mute.Store(true)
	if list, _ = child.Unconfirmed(parent.instance); list != "@"+parent.instance || !parent.CatchUp(ctx, child.name, list) {
		t.Fatalf("once confirmed: %q", list)
	}
}

func TestAttachmentMeetsAListWithoutACall(t *testing.T) {
	t.Parallel()
	parent, child := startAlone(t), startMembers(t, 1)[0]
	met := func() bool {
		list, _ := child.Unconfirmed(parent.instance)
		return parent.TakeAttachment(list, child.Attachment(parent.instance, list))
	}
	child.Call(Purge, "url=shop.test/a")
	list, _ := child.Unconfirmed(parent.instance)
	whole := child.Attachment(parent.instance, list)
	for _, bad := range []string{"", "!", "AAAA", whole[:len(whole)-4]} {
		if parent.TakeAttachment(list, bad) {
			t.Fatalf("%q was enough", bad)
		}
	}
	if !met() {
		t.Fatal("one purge does not come with a fill")
	}
	for issuer := range uint64(maxListed) {
		receiveUpTo(t, child, issuer+1, 1)
	}
	if !met() {
		t.Fatal("equal journals with too many issuers to list are not seen to be equal")
	}
	receiveUpTo(t, child, seenIssuer, maxAttached)
	if met() {
		t.Fatal("the end of a backlog passes for all of it")
	}
}

func TestExchangeShortensAListThatIsTooLong(t *testing.T) {
	t.Parallel()
	members := NewMembers(t, 2)
	parent, child := members[0], members[1]
	child.Mute.Store(true)
	parent.Start()
	child.Start()
	receiveUpTo(t, parent, seenIssuer, 1)
	for issuer := range uint64(maxListed + 1) {
		receiveUpTo(t, child, issuer+1, 1)
	}
	Eventually(t, "the parent is known to have it all", func() bool {
		child.Supply(parent.name)
		list, _ := child.Unconfirmed(parent.instance)
		return parent.CatchUp(t.Context(), child.name, list)
	})
	if has := parent.inForce(maxListed + 1); has != 1 {
		t.Fatalf("the parent has %d entries of the last issuer", has)
	}
}

func TestMoreKeyChangesThanAreRememberedCastDoubt(t *testing.T) {
	t.Parallel()
	m := startMembers(t, 1)[0]
	before := m.fences.Position()
	for i := range maxKeyChanges + 1 {
		rules := key.DefaultOptions()
		rules.CaseSensitive = rules.CaseSensitive == (i%2 == 1)
		check(t, m.Rekey(oneSite{rules}, func() {}))
	}
	if m.Trusts(before) || !m.Trusts(m.fences.Position()) {
		t.Fatalf("trusted from %d; the changes began at %d and ended at %d", m.TrustedFrom(), before, m.fences.Position())
	}
}

func TestPeerCallsRefuseBadInput(t *testing.T) {
	t.Parallel()
	m := startMembers(t, 1)[0]
	for _, c := range []struct {
		path, body string
		status     int
	}{
		{pushPath, "{", http.StatusBadRequest},
		{pushPath, `{"to":"another"}`, http.StatusServiceUnavailable},
		{pushPath, `{"to":"node-0","entries":["AAAA"]}`, http.StatusServiceUnavailable},
		{countPath, `{"issuer":"1","first":1,"last":99999999999}`, http.StatusServiceUnavailable},
		{exchangePath, `{"digest":1}`, http.StatusBadRequest},
	} {
		w := httptest.NewRecorder()
		if m.Handler().ServeHTTP(w, httptest.NewRequest(http.MethodPost, c.path, strings.NewReader(c.body))); w.Code != c.status {
			t.Errorf("%s %s: %d %s", c.path, c.body, w.Code, w.Body)
		}
	}
	if applied := m.Stats().Applied; applied != 0 {
		t.Fatalf("%d entries were applied", applied)
	}
}
