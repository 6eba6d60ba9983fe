package parent

import (
	"maps"
	"sync"
	"time"

	"tiercache/tier/peerproto"
)

// Reason is why a parent is passed over.
type Reason string

// The reasons.
const (
	NoAnswer          Reason = "no-answer"
	Slow              Reason = "slow"
	SlowOrigin        Reason = "slow-origin" // its fetches take much longer than another parent's
	OriginUnreachable        = Reason(peerproto.OriginUnreachable)
	Emergency                = Reason(peerproto.Emergency)
)

// Reasons lists them all.
var Reasons = []Reason{NoAnswer, Slow, SlowOrigin, OriginUnreachable, Emergency}

func (r Reason) isSlowness() bool { return r == Slow || r == SlowOrigin }

const (
	firstPause = time.Second // before a trial; it doubles with each that fails
	lastPause  = 8 * time.Second

	// lapse ends a charge that nothing has borne out for so long.
	lapse = 30 * time.Second

	// A parent that runs in bursts can be prompt many times in a row, so its trials are spaced out.
	promptTrials = 5
	trialSpacing = 100 * time.Millisecond

	// troubleMemory is how long a parent that has reported trouble is not asked in another's place.
	troubleMemory = time.Second
)

// charge is a reason, and the vhost that it holds for; "" for all.
type charge struct {
	reason Reason
	vhost  string
}

func (c charge) covers(vhost string) bool { return c.vhost == "" || c.vhost == vhost }

// suspension is the state of a charge that stands.
type suspension struct {
	since, upheld time.Time
	pause         time.Duration
	nextTrial     time.Time
	passed        int // trials in a row
	lastPassed    time.Time
}

// finding is what one response says about a charge.
type finding uint8

const (
	inconclusive finding = iota
	upheld
	refuted
)

func upheldIf(condition bool) finding {
	if condition {
		return upheld
	}
	return refuted
}

// standing is what is held against a parent that answers pings. It does no I/O, and is given
// the time. Its maps have keys for this node's own vhosts only, and drop them as they lapse.
type standing struct {
	mu           sync.Mutex
	suspensions  map[charge]*suspension
	troubled     map[string]time.Time // by vhost: when it last reported trouble
	servedAround time.Time            // when another parent last took one of its keys
}

func (s *standing) dropLapsed(now time.Time) {
	maps.DeleteFunc(s.suspensions, func(_ charge, sus *suspension) bool { return now.Sub(sus.upheld) > lapse })
	maps.DeleteFunc(s.troubled, func(_ string, at time.Time) bool { return now.Sub(at) > troubleMemory })
}

// suspend reports whether the charge is new.
func (s *standing) suspend(c charge, now time.Time) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.dropLapsed(now)
	if s.suspensions[c] != nil {
		return false
	}
	if s.suspensions == nil {
		s.suspensions = map[charge]*suspension{}
	}
	s.suspensions[c] = &suspension{since: now, upheld: now, pause: firstPause, nextTrial: now.Add(firstPause)}
	return true
}

// review takes a finding from an exchange, and reports whether it ends the charge.
func (s *standing) review(c charge, f finding, began, now time.Time) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	sus := s.suspensions[c]
	switch {
	case sus == nil || began.Before(sus.since):
	case f == inconclusive:
		sus.nextTrial = now
	case f == upheld:
		sus.upheld, sus.passed, sus.pause = now, 0, min(2*sus.pause, lastPause)
		sus.nextTrial = now.Add(sus.pause)
	case now.Sub(sus.lastPassed) < trialSpacing:
	case c.reason.isSlowness() && sus.passed+1 < promptTrials:
		sus.passed++
		sus.lastPassed, sus.nextTrial = now, now.Add(trialSpacing)
	default:
		delete(s.suspensions, c)
		return true
	}
	return false
}

// admits reports whether the parent may have a request for a vhost: nothing is held
// against it, or the request is its trial. There is one trial at a time.
func (s *standing) admits(vhost string, asTrial bool, now time.Time) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.dropLapsed(now)
	for c, sus := range s.suspensions {
		if c.covers(vhost) && (!asTrial || now.Before(sus.nextTrial)) {
			return false
		}
	}
	for c, sus := range s.suspensions {
		if c.covers(vhost) {
			sus.nextTrial = now.Add(sus.pause)
		}
	}
	return true
}

// charges lists those that stand.
func (s *standing) charges(now time.Time) (all []charge) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.dropLapsed(now)
	for c := range s.suspensions {
		all = append(all, c)
	}
	return all
}

func (s *standing) pardonSlowness() {
	s.mu.Lock()
	defer s.mu.Unlock()
	maps.DeleteFunc(s.suspensions, func(c charge, _ *suspension) bool { return c.reason.isSlowness() })
}

func (s *standing) noteTrouble(vhost string, troubled bool, now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case !troubled:
		delete(s.troubled, vhost)
	case s.troubled == nil:
		s.troubled = map[string]time.Time{vhost: now}
	default:
		s.troubled[vhost] = now
	}
}

// fit reports whether the parent is worth asking for a key that is not its own.
func (s *standing) fit(vhost string, now time.Time) bool {
	if !s.admits(vhost, false, now) {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	_, troubled := s.troubled[vhost]
	return !troubled
}

func (s *standing) noteServedAround(now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.servedAround = now
}

func (s *standing) servedAroundSince(since time.Time) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.servedAround.After(since)
}
