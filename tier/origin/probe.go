package origin

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"slices"
	"time"

	"github.com/rs/zerolog"

	"tiercache/tier/header"
	"tiercache/tier/upstream"
)

var probeFields = header.List{{Name: "User-Agent", Value: "tiercache-probe"}, {Name: "Accept", Value: "*/*"}}

const (
	// livenessURI is a path that no site is expected to have, so its 404 costs a server little.
	livenessURI = "/tiercache-probe"
	// bodyStart is how much of a body shows that a server can send one.
	bodyStart        = 64 << 10
	bodyStartTimeout = time.Minute
)

// probe is one request that asks about a server's health.
type probe struct {
	kind     string
	uri      string
	statuses []int
	timeout  time.Duration // for the whole response; 0: only the status is awaited
	logged   bool

	// Without a timeout:
	connectTimeout time.Duration // 0: the origin's
	readsStart     bool          // the start of the body is awaited too
}

// livenessProbe asks whether a server responds at all. It may have to queue for a
// worker before its TLS handshake, so that is given as long as a response.
func (o *Origin) livenessProbe(kind string) probe {
	return probe{kind: kind, uri: livenessURI, logged: o.options.Recovery.Log, connectTimeout: max(o.options.ConnectTimeout, o.options.ReceiveTimeout)}
}

// ask returns nil for a good response. It lets go of o.mu while it waits, so the
// caller must then check that s is still of interest.
func (o *Origin) ask(s *server, p probe) error {
	m := s.members[0]
	o.mu.Unlock()
	defer o.mu.Lock()
	status, err := p.send(o.background, m, o.bucket)
	if err == nil && len(p.statuses) > 0 && !slices.Contains(p.statuses, status) {
		err = fmt.Errorf("status %d is not one of %v", status, p.statuses)
	}
	if p.logged && o.background.Err() == nil {
		o.logs.probe(m, p, status, err)
	}
	return err
}

func (p probe) send(ctx context.Context, m *member, b *bucket) (status int, err error) {
	if p.timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, p.timeout)
		defer cancel()
	}
	req := &upstream.Request{
		Method: http.MethodGet, Target: m.source.prefix + p.uri, Host: m.source.hostSent, Header: probeFields,
		ConnectTimeout: cmp.Or(p.timeout, p.connectTimeout), ReceiveTimeout: p.timeout,
	}
	if err := b.prepare(req, namesObject(p.uri), time.Now()); err != nil {
		return 0, err
	}
	resp, err := m.probes.Do(ctx, req)
	if err == nil {
		defer resp.Body.Close()
		status = resp.Status
		if p.timeout > 0 {
			_, err = io.Copy(io.Discard, resp.Body)
		} else if p.readsStart {
			err = readStart(resp)
		}
	}
	// The clock decides: on a busy machine the wait for the body can time out before ctx does.
	if deadline, bounded := ctx.Deadline(); err != nil && bounded && time.Until(deadline) <= 0 {
		err = &upstream.Failure{Cause: upstream.ReceiveTimeout, Err: fmt.Errorf("no whole answer within %v", p.timeout)}
	}
	return status, err
}

func readStart(resp *upstream.Response) error {
	// Cut short, since a stream's bytes may take for ever to add up.
	cutOff := time.AfterFunc(bodyStartTimeout, func() { resp.Body.Close() })
	defer cutOff.Stop()
	_, err := io.Copy(io.Discard, io.LimitReader(resp.Body, bodyStart))
	if failure := asFailure(err); failure != nil && isQuietStream(failure, resp.Length) {
		return nil
	}
	return err
}

func (o *Origin) scheduleRecovery(s *server, delay time.Duration) {
	if period := s.recovery; o.options.Recovery.Count > 0 && !s.retired {
		period.due = o.clock.Now().Add(delay)
		period.timer = o.clock.AfterFunc(delay, func() { o.tryRecovery(s, period) })
	}
}

// tryRecovery acts only while its period of exclusion lasts. A Reset and a new
// exclusion may both come while it waits, and that one has probes of its own.
func (o *Origin) tryRecovery(s *server, period *recovery) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if s.retired || s.recovery != period {
		return
	}
	settings, began := &o.options.Recovery, o.clock.Now()
	err := o.ask(s, probe{kind: "recovery", uri: settings.URI, statuses: settings.Status, logged: settings.Log})
	if s.retired || s.recovery != period {
		return
	}
	if err == nil {
		period.good++
	} else if !upstream.IsShortage(err) {
		period.good = 0
	}
	if period.good < settings.Count {
		o.scheduleRecovery(s, settings.Cycle-o.clock.Now().Sub(began))
		return
	}
	s.readmit()
	o.logs.change(zerolog.InfoLevel, "origin recovered", func(e *zerolog.Event) { e.Str("ip", s.name) })
	o.publish()
}

func (o *Origin) scheduleCheck(s *server, i int, delay time.Duration) {
	if !s.retired {
		s.checkTimers[i] = o.clock.AfterFunc(delay, func() { o.runCheck(s, i) })
	}
}

func (o *Origin) runCheck(s *server, i int) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if s.retired {
		return
	}
	check, began := &o.options.HealthChecks[i], o.clock.Now()
	err := o.ask(s, probe{kind: "health-check", uri: check.URI, statuses: check.Status, timeout: check.Timeout, logged: check.Log})
	o.scheduleCheck(s, i, check.Cycle-o.clock.Now().Sub(began))
	if s.retired || upstream.IsShortage(err) {
		return
	}
	changed := s.checks[i].observe(err == nil, check)
	if !changed {
		return
	}
	level, message := zerolog.InfoLevel, "origin passes its health check again"
	if err != nil {
		level, message = zerolog.WarnLevel, "origin excluded by a health check"
		o.totals.exclusions.Add(1)
		s.dropIdle()
	}
	o.logs.change(level, message, func(e *zerolog.Event) { describe(e.Str("ip", s.name).Str("uri", check.URI), err) })
	o.publish()
}
