package origin

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/rs/zerolog"

	"tiercache/tier/upstream"
)

// trialGap is the time between trials: requests that are sent although every IP is excluded.
const trialGap = time.Second

// maxBackUpWait bounds a trial's probe, and so how many overlap. They must: a server
// that is starting may accept one and never answer it.
const maxBackUpWait = 30 * time.Second

var errTrialOverdue = errors.New("every origin is excluded, and the one that was tried is silent")

func (o *Options) hasLastResort() bool {
	return o.LastResort && o.Exclusion > 0 && o.Recovery.Count > 0
}

// lastResorts lists the members that only failed requests hold out.
func (o *Origin) lastResorts() (members []*member) {
	if !o.options.hasLastResort() {
		return nil
	}
	for _, s := range o.sources() {
		for _, m := range s.members {
			if !m.server.failsCheck() {
				members = append(members, m)
			}
		}
	}
	return members
}

// untilTrial is zero or less when a trial is due.
func (o *Origin) untilTrial() time.Duration {
	if last := o.lastTrial.Load(); last != nil {
		return trialGap - o.clock.Now().Sub(*last)
	}
	return 0
}

// claimTrial succeeds for one caller in each trialGap.
func (o *Origin) claimTrial() bool {
	last, now := o.lastTrial.Load(), o.clock.Now()
	return (last == nil || now.Sub(*last) >= trialGap) && o.lastTrial.CompareAndSwap(last, &now)
}

// retryIn is how soon the origin should be asked again after f; 0 leaves that to the
// caller. Unless it has caused an outage, a URL that is slow or faulty is no reason to hurry.
func (o *Origin) retryIn(f *upstream.Failure) time.Duration {
	switch {
	case len(o.routing.Load().lastResorts) > 0:
		return max(o.untilTrial(), time.Millisecond)
	case !o.options.hasLastResort(), f.Cause == upstream.Excluded, f.Cause == upstream.ReceiveTimeout, f.Cause == upstream.Malformed:
		return 0
	}
	return trialGap
}

// trial sends req to excluded members, beginning with each in turn, and readmits the one that responds.
func (o *Origin) trial(ctx context.Context, routes *routing, req *upstream.Request) (*upstream.Response, error) {
	members, turn := routes.lastResorts, o.turn.Add(1)
	first := firstUntried(members, turn, nil)
	o.clock.AfterFunc(trialGap/2, func() { o.backUpTrial(first.server) })

	if req.Impatient {
		var cancel context.CancelCauseFunc
		ctx, cancel = context.WithCancelCause(ctx)
		overdue := o.clock.AfterFunc(trialGap, func() {
			if o.routing.Load().allExcluded {
				cancel(errTrialOverdue)
			}
		})
		defer overdue.Stop()
	}
	var last *member
	resp, err := o.send(ctx, routes, req, func(tried []*server) *member {
		last = firstUntried(members, turn, tried)
		return last
	})
	if err == nil {
		o.mu.Lock()
		defer o.mu.Unlock()
		o.readmitAsLastResort(last.server)
	} else if errors.Is(context.Cause(ctx), errTrialOverdue) {
		o.totals.failures[upstream.ReceiveTimeout].Add(1)
		err = &upstream.Failure{Cause: upstream.ReceiveTimeout, Err: errTrialOverdue, Sent: true}
	}
	return resp, err
}

// backUpTrial probes a server whose trial has brought nothing so far. Otherwise a
// URL that hangs, and is asked for often, could take every trial and keep all others out.
func (o *Origin) backUpTrial(s *server) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if s.retired || !slices.ContainsFunc(o.routing.Load().lastResorts, func(m *member) bool { return m.server == s }) {
		return
	}
	p := o.livenessProbe("last-resort")
	p.timeout = min(p.connectTimeout, maxBackUpWait)
	err := o.ask(s, p)
	if err == nil {
		o.readmitAsLastResort(s)
	}
}

func (o *Origin) readmitAsLastResort(s *server) {
	if s.recovery == nil || s.retired {
		return
	}
	s.readmit()
	o.logs.change(zerolog.InfoLevel, "origin recovered", func(e *zerolog.Event) { e.Str("ip", s.name).Bool("last_resort", true) })
	o.publish()
}
