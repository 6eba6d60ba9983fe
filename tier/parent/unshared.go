package parent

import (
	"net/http"
	"sync"
	"time"

	"tiercache/ring/rendezvous"
)

const (
	// A key is spread after so many unshared responses in a row, with no longer gap between two.
	// Any other is no load on its owner, which may well have an entry by the next request.
	hotStreak = 32
	streakGap = 2 * time.Second
)

// unshared finds the busy keys whose responses no parent can store. A key may push out another's streak.
type unshared struct {
	mu      sync.Mutex
	streaks [1 << 10]streak
}

type streak struct {
	id     uint64
	length int
	last   time.Time
}

// streakID keeps requests with credentials apart, so that they do not take anonymous ones from the owner's store.
func (e *errand) streakID() (id uint64, counts bool) {
	id = e.req.Hash
	if e.personal {
		id = rendezvous.Mix(id + 1)
	}
	return id, !e.bypassed && (e.req.Method == http.MethodGet || e.req.Method == http.MethodHead)
}

func (u *unshared) slot(id uint64) *streak { return &u.streaks[id%uint64(len(u.streaks))] }

func (u *unshared) isHot(e *errand) bool {
	id, counts := e.streakID()
	if !counts {
		return false
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	s := u.slot(id)
	return s.id == id && s.length >= hotStreak && e.now.Sub(s.last) <= streakGap
}

func (u *unshared) note(e *errand, a *answer, now time.Time) {
	id, counts := e.streakID()
	if !counts {
		return
	}
	extends := a.worth() == sound && a.fetched() && !a.shareable()
	u.mu.Lock()
	defer u.mu.Unlock()
	switch s := u.slot(id); {
	case extends && s.id == id && now.Sub(s.last) <= streakGap:
		s.length, s.last = min(s.length+1, hotStreak), now
	case extends:
		*s = streak{id, 1, now}
	case s.id == id:
		*s = streak{}
	}
}
