package acme

import (
	"errors"
	"net/http"
	"net/url"
	"strings"
	"time"

	protocol "github.com/mholt/acmez/v3/acme"
)

const (
	longestPause = time.Hour
	maxReason    = 400
	// handOver is how much longer the node that failed waits. The fault may be its own, so another should be next.
	handOver = 3 * time.Second
)

// Authorities allow few failed validations an hour.
var pausesAfterRefusal = []time.Duration{10 * time.Second, time.Minute, 10 * time.Minute, 30 * time.Minute, longestPause}

// failure is a run of orders for one name that came to nothing. Members share it, so that they back off as one.
type failure struct {
	Name     string    `json:"name"`
	Replaces int64     `json:"replaces"` // the stamp of the record that was to be renewed
	Count    int       `json:"count"`
	By       string    `json:"by"`
	Reason   string    `json:"reason"`
	RetryAt  time.Time `json:"retry_at"`
}

// holdsBack does not believe a pause that only a wrong clock can have made.
func (f failure) holdsBack(now time.Time, longer time.Duration) bool {
	left := f.RetryAt.Sub(now)
	return f.Count > 0 && left+longer > 0 && left <= 2*longestPause
}

// pauseAfter is the wait after the count-th failure in a row. held is the certificate to renew, or nil.
func pauseAfter(err error, count int, held *record) time.Duration {
	pause := pausesAfterRefusal[min(count, len(pausesAfterRefusal))-1]
	problem, _ := errors.AsType[protocol.Problem](err)
	if _, unreachable := errors.AsType[*url.Error](err); unreachable || problem.Status >= http.StatusInternalServerError {
		pause = min(time.Second<<min(count, 10), 5*time.Minute)
	}
	if held != nil {
		pause = min(pause, max(held.lifetime()/20, time.Second))
	}
	return pause
}

// reasonOf prefers the authority's own words.
func reasonOf(err error) string {
	reason := err.Error()
	if problem, ok := errors.AsType[protocol.Problem](err); ok {
		reason = strings.TrimPrefix(problem.Type, protocol.ProblemTypeNamespace) + ": " + problem.Detail
	} else if failed, ok := errors.AsType[*url.Error](err); ok {
		reason = failed.Error()
	}
	reason = strings.Join(strings.Fields(reason), " ")
	return strings.ToValidUTF8(reason[:min(len(reason), maxReason)], "")
}

func (m *Manager) fail(name string, cause error) {
	m.mu.Lock()
	held, count, directory := m.current(name), m.failures[name].Count+1, m.settings.Directory
	pause := pauseAfter(cause, count, held)
	f := failure{Name: name, Replaces: held.stamp(), Count: count, By: m.env.Name, Reason: reasonOf(cause), RetryAt: m.env.Now().Add(pause)}
	m.note(f)
	m.mu.Unlock()
	m.env.Log.Error().Str("name", name).Str("error", f.Reason).Int("failures", count).Stringer("retry_in", pause).Msg("cannot get a certificate")
	m.share(news{Directory: directory, Failures: []failure{f}})
}

// note keeps a failure that is the latest, and not overtaken by a certificate. It needs mu.
func (m *Manager) note(f failure) {
	if m.settings.wanted[f.Name] && f.Replaces >= m.current(f.Name).stamp() && f.Count > m.failures[f.Name].Count {
		m.failures[f.Name] = f
	}
}
