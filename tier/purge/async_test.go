package purge

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"testing"
	"time"
)

func TestAsyncCallWaitsForNoSweep(t *testing.T) {
	t.Parallel()
	members, stall := NewMembers(t, 2), make(chan struct{})
	release := sync.OnceFunc(func() { close(stall) })
	defer release()
	stalled := make(chan struct{}, len(members))
	for _, m := range members {
		m.OnRetime = func() { stalled <- struct{}{}; <-stall }
		m.Start()
		m.put("/obstacle")
		m.put("/dir/a")
	}
	call := func(command Command, targets ...string) (Receipt, error) {
		return members[0].InvalidateAsync(context.Background(), Call{Command: command, Targets: targets})
	}
	_, err := call(ExpireAfter, "shop.test/obst*")
	check(t, err)
	for range members {
		<-stalled
	}
	receipt, err := call(Purge, "shop.test/dir/*")
	check(t, err)
	if receipt.Partial || len(receipt.Nodes) != 2 || time.Duration(receipt.Time)*time.Millisecond > testTimeout/2 {
		t.Fatalf("%+v", receipt)
	}
	for _, m := range members {
		if f := m.Fences(); f.Check("shop.test/dir/a", nil, f.SweptUpTo(), f.Position()).Marks != Purged {
			t.Errorf("%s: the purge is not in force", m.name)
		}
	}

	backlog := make([]entry, maxUnswept)
	for i := range backlog {
		backlog[i] = entry{command: Purge, vhost: "shop.test", tag: "t"}
	}
	_, _, err = members[0].number(backlog, 0)
	check(t, err)
	_, err = call(Purge, "shop.test/a")
	if refusal, refused := errors.AsType[*Refusal](err); !refused || refusal.Status != http.StatusServiceUnavailable {
		t.Errorf("behind a full backlog: %v", err)
	}
}
