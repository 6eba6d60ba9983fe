package message

import (
	"net/http"

	"tiercache/tier/object"
	"tiercache/tier/ttl"
)

// AcceptsStale reports whether this request's directives allow an entry that was extended for another.
func (q *Query) AcceptsStale(m *object.Meta, now int64) bool {
	policy := &q.Vhost.TTL
	if m.Stale == object.StaleByError && policy.Policy == ttl.RFC9111 {
		_, survives := policy.SurvivesError(&m.Freshness, &q.Directives, http.StatusInternalServerError, now)
		return survives
	}
	return policy.SurvivesOutage(&m.Freshness, &q.Directives, now)
}
