package origin

import (
	"context"
	"errors"
	"time"

	"github.com/rs/zerolog"

	"tiercache/tier/upstream"
)

// logs words what goes into the main, origin and DNS logs.
type logs struct {
	main, origin, dns zerolog.Logger
	sampled           zerolog.Logger // main, for what can happen with every request
	recordsExchanges  bool
}

func newLogs(vhost string, env Env) logs {
	named := func(l zerolog.Logger) zerolog.Logger { return l.With().Str("vhost", vhost).Logger() }
	l := logs{main: named(env.Log), origin: named(env.OriginLog), dns: named(env.DNSLog)}
	l.sampled = l.main.Sample(&zerolog.BurstSampler{Burst: 3, Period: 10 * time.Second})
	l.recordsExchanges = l.origin.Error().Enabled()
	return l
}

// cancelled reports whether err is the caller's giving up. A dial's timeout
// also claims to be a context's deadline, so the cause has the last word.
func cancelled(err error) bool {
	if failure := asFailure(err); failure != nil && failure.Cause != upstream.BadRequest {
		return false
	}
	return errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded) || errors.Is(err, errAbandoned)
}

// describe adds the cause of err, if there is one.
func describe(e *zerolog.Event, err error) *zerolog.Event {
	switch failure := asFailure(err); {
	case err == nil:
		return e
	case cancelled(err):
		return e.Str("cause", "cancelled")
	case failure != nil:
		return e.Stringer("cause", failure.Cause).Err(failure.Err)
	}
	return e.Str("cause", "unwanted-status").Err(err)
}

func at(e *zerolog.Event, m *member) *zerolog.Event {
	return e.Str("address", m.source.text).Str("ip", m.server.name)
}

func levelOf(err error) zerolog.Level {
	if err == nil || cancelled(err) {
		return zerolog.InfoLevel
	}
	return zerolog.WarnLevel
}

func (l *logs) change(level zerolog.Level, message string, fields func(*zerolog.Event)) {
	l.main.WithLevel(level).Func(fields).Msg(message)
	l.origin.WithLevel(level).Func(fields).Msg(message)
}

func (l *logs) standby(message string, s *source) {
	l.change(zerolog.InfoLevel, message, func(e *zerolog.Event) { e.Str("address", s.text).Str("standby", s.standIn.text) })
}

func (l *logs) exchange(t *transfer, err error) {
	if failure := asFailure(err); failure != nil && failure.Cause != upstream.BadRequest {
		describe(at(l.sampled.Warn(), t.member), err).Msg("origin request failed")
	}
	if t.logged == nil {
		return
	}
	e := at(l.origin.WithLevel(levelOf(err)), t.member).
		Str("method", t.logged.method).Str("host", t.logged.host).Str("url", t.logged.target)
	if t.logged.byteRange != "" {
		e.Str("range", t.logged.byteRange)
	}
	e.Int("status", t.status).Int64("bytes", t.received.Load()).Int64("ms", time.Since(t.logged.began).Milliseconds())
	describe(e, err).Msg("request")
}

func (l *logs) refusal(req *upstream.Request, failure *upstream.Failure) {
	describe(l.origin.Warn().Str("method", req.Method).Str("url", req.Target), failure).Msg("request not sent")
}

func (l *logs) surplus(m *member) {
	at(l.origin.Warn(), m).Str("cause", "surplus-bytes").Msg("connection dropped")
}

func (l *logs) probe(m *member, p probe, status int, err error) {
	describe(at(l.origin.WithLevel(levelOf(err)), m).Str("uri", p.uri).Int("status", status), err).Msg(p.kind)
}

func (l *logs) lookUp(s *source, answers []dnsAnswer, err error, took time.Duration) {
	if err != nil {
		l.dns.Warn().Str("name", s.name).Err(err).Int64("ms", took.Milliseconds()).Msg("look-up failed")
	} else if e := l.dns.Info(); e.Enabled() {
		ttls := zerolog.Dict()
		for _, a := range answers {
			ttls.Int64(a.ip.String(), int64(a.ttl/time.Second))
		}
		e.Str("name", s.name).Dict("ips", ttls).Int64("ms", took.Milliseconds()).Msg("resolved")
	}
	switch {
	case err != nil && s.table.err == nil:
		l.main.Warn().Str("name", s.name).Err(err).Msg("origin name does not resolve")
	case err == nil && s.table.err != nil:
		l.main.Info().Str("name", s.name).Msg("origin name resolves again")
	}
}

func (l *logs) tableChange(message string, s *source, srv *server) {
	l.dns.Info().Str("name", s.name).Str("ip", srv.name).Bool("out", srv.out()).Msg(message)
}
