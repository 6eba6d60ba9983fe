package message

import (
	"net/http"

	"tiercache/tier/object"
	"tiercache/tier/ttl"
)

// AcceptsStale holds an entry that was extended for another request against this one's directives.
func (q *Query) AcceptsStale(m *object.Meta, now int64) bool {
	policy := &q.Vhost.TTL
	if m.Stale == object.StaleByError && policy.Policy == ttl.RFC9111 {
		_, survives := policy.SurvivesError(&m.Freshness, &q.Directives, http.StatusInternalServerError, now)
		return survives
	}
	return policy.SurvivesOutage(&m.Freshness, &q.Directives, now)
}
