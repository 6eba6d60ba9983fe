package origin

import (
	"errors"
	"strings"
	"sync/atomic"

	"github.com/rs/zerolog"

	"tiercache/tier/upstream"
)

// stage is how far an exchange had come. Each has its own streak: a good head must not hide
// bodies that always break off, nor a slow URL help one refused connection to exclude an IP.
type stage uint8

const (
	connecting stage = iota
	awaitingHead
	readingBody
	stages
)

// streak is a server's failures in a row at one stage.
type streak struct {
	length atomic.Int64 // written under Origin.mu

	// Guarded by Origin.mu.
	beyondProbe bool   // one of them was for another path than recovery.uri's
	breaks      uint64 // how often it has ended
	confirming  bool
}

func (s *streak) end() {
	s.length.Store(0)
	s.beyondProbe = false
	s.breaks++
}

// succeeded ends a streak, without a lock or a write to shared memory in the usual case.
func (o *Origin) succeeded(s *server, at stage) {
	if streak := &s.streaks[at]; streak.length.Load() != 0 {
		o.mu.Lock()
		defer o.mu.Unlock()
		streak.end()
	}
}

// stageOf places a failure that came before a response. A server whose workers are all
// taken still accepts connections, but leaves their TLS handshakes waiting.
func stageOf(f *upstream.Failure) stage {
	if f.Cause == upstream.ConnectFailed || f.Cause == upstream.ConnectTimeout && !errors.Is(f, upstream.ErrHandshake) {
		return connecting
	}
	return awaitingHead
}

// mayBeServersFault leaves out the failures of the client, of this node, and of one URL's faulty response.
func mayBeServersFault(f *upstream.Failure) bool {
	return !f.Blameless() && (f.Cause != upstream.Malformed || errors.Is(f, upstream.ErrNotHTTP))
}

// isQuietStream reports whether f is silence in a body that named no length, and so owed no byte.
func isQuietStream(f *upstream.Failure, length int64) bool {
	return f.Cause == upstream.ReceiveTimeout && length < 0
}

func samePath(a, b string) bool {
	a, _, _ = strings.Cut(a, "?")
	b, _, _ = strings.Cut(b, "?")
	return a == b
}

// failed counts t's failure. At the limit, a server that takes no connection is
// excluded. One that does is only suspected, since the fault may be a URL's.
func (o *Origin) failed(t *transfer, at stage, f *upstream.Failure) {
	if o.options.Exclusion == 0 || !mayBeServersFault(f) || at == readingBody && isQuietStream(f, t.length) {
		return
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	s := t.member.server
	if s.recovery != nil || s.retired {
		return
	}
	streak := &s.streaks[at]
	streak.beyondProbe = streak.beyondProbe || !t.atProbePath
	length := streak.length.Add(1)
	switch {
	case length < int64(o.options.Exclusion):
	case at == connecting:
		o.excludeFor(s, f)
	case !streak.confirming:
		streak.confirming = true
		breaks := streak.breaks
		o.clock.AfterFunc(0, func() { o.confirm(s, at, breaks) })
	}
}

// confirm excludes a suspected server if it fails its probes, and served nobody while they
// waited. Its streak has then not ended, and still has the breaks that it had when suspected.
func (o *Origin) confirm(s *server, at stage, breaks uint64) {
	o.mu.Lock()
	defer o.mu.Unlock()
	streak := &s.streaks[at]
	defer func() { streak.confirming = false }()
	suspected := func() bool { return !s.retired && s.recovery == nil && streak.breaks == breaks }
	if !suspected() {
		return
	}
	p := o.livenessProbe("confirmation")
	p.readsStart = at == readingBody

	// recovery.uri is no witness when it is the only URL to fail. Nor is it enough
	// against the last IP, which may have two bad URLs and a thousand good ones.
	var err error
	if streak.beyondProbe {
		configured := p
		configured.uri, configured.statuses = o.options.Recovery.URI, o.options.Recovery.Status
		err = o.ask(s, configured)
	}
	if suspected() && (!streak.beyondProbe || asFailure(err) != nil && !o.routing.Load().hasOtherThan(s)) {
		err = o.ask(s, p)
	}
	if !suspected() {
		return
	}
	if failure := asFailure(err); err == nil || failure != nil && !mayBeServersFault(failure) {
		streak.end()
		return
	}
	o.excludeFor(s, err)
}

func (o *Origin) excludeFor(s *server, err error) {
	o.exclude(s)
	o.logs.change(zerolog.WarnLevel, "origin excluded", func(e *zerolog.Event) {
		describe(e.Str("ip", s.name).Int("failures", o.options.Exclusion), err)
	})
	o.publish()
}
