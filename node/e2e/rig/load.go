package rig

import (
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// Load is clients that keep asking until they are stopped.
type Load struct {
	t       testing.TB
	begun   atomic.Int64
	done    atomic.Int64
	stopped atomic.Bool
	running sync.WaitGroup
}

// StartLoad has each client call ask, with a number that no other call gets. The first error fails the test and ends the load.
func StartLoad(t testing.TB, clients int, ask func(serial int64) error) *Load {
	l := &Load{t: t}
	for range clients {
		l.running.Go(func() {
			for !l.stopped.Load() {
				if err := ask(l.begun.Add(1)); err != nil && !l.stopped.Swap(true) {
					t.Errorf("under load: %v", err)
				}
				l.done.Add(1)
				time.Sleep(2 * time.Millisecond) // leaves the processor to the tests that run alongside
			}
		})
	}
	t.Cleanup(l.Stop)
	return l
}

// Await waits for some more calls to end.
func (l *Load) Await(calls int64) {
	l.t.Helper()
	goal := l.done.Load() + calls
	Eventually(l.t, "the load goes on", func() bool { return l.done.Load() >= goal || l.stopped.Load() })
	if l.stopped.Load() {
		l.t.FailNow()
	}
}

// Stop waits for the calls under way.
func (l *Load) Stop() {
	l.stopped.Store(true)
	l.running.Wait()
}
