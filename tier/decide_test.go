package tier

import (
	"testing"
	"time"

	"tiercache/tier/cache"
	"tiercache/tier/message"
	"tiercache/tier/object"
	"tiercache/tier/peerproto"
	"tiercache/tier/purge"
	"tiercache/tier/ttl"
	"tiercache/tier/vhost"
)

func TestDecide(t *testing.T) {
	const now = 100_000
	type state struct {
		*message.Query
		*cache.Found
		load
	}
	type change func(*state)
	var (
		absent     change = func(s *state) { s.Exists = false }
		expired    change = func(s *state) { s.Entry.Freshness.Expires = now }
		purged     change = func(s *state) { s.Entry.Marks |= purge.Purged }
		outage     change = func(s *state) { s.Entry.Stale, s.Entry.StaleUntil = object.StaleByOutage, now+1 }
		fallback   change = func(s *state) { s.Entry.Marks |= purge.ServedStale }
		swr        change = func(s *state) { s.Entry.Freshness.WhileRevalidate = time.Minute }
		failed     change = func(s *state) { s.Failure = &cache.CachedFailure{} }
		busy       change = func(s *state) { s.originBusy = true }
		emergency  change = func(s *state) { s.emergency = true }
		inRAM      change = func(s *state) { s.inRAM = true }
		strict     change = func(s *state) { s.Vhost.TTL.Policy = ttl.RFC9111 }
		storedOnly change = func(s *state) { s.Mode = peerproto.StoredOnly }
		refresh    change = func(s *state) { s.Mode = peerproto.Refresh }
	)
	for name, c := range map[string]struct {
		changes []change
		want    decision
	}{
		"fresh":                        {nil, decision{action: serve}},
		"absent":                       {[]change{absent}, decision{action: goUpstream}},
		"expired":                      {[]change{expired}, decision{action: goUpstream}},
		"in an outage":                 {[]change{expired, outage}, decision{serve, object.StaleByOutage}},
		"a busy origin":                {[]change{expired, busy}, decision{serveAndExtend, object.StaleByBusyOrigin}},
		"a busy origin, rfc9111":       {[]change{expired, busy, strict}, decision{action: goUpstream}},
		"stale-while-revalidate":       {[]change{expired, swr}, decision{action: serveAndRefresh}},
		"a child's refresh":            {[]change{expired, swr, refresh}, decision{action: goUpstream}},
		"purged":                       {[]change{purged, swr, busy}, decision{action: goUpstream}},
		"purged during an outage":      {[]change{purged, outage}, decision{action: goUpstream}},
		"an outage after a purge":      {[]change{purged, outage, fallback}, decision{serve, object.StaleByOutage}},
		"warm-up, fresh":               {[]change{storedOnly}, decision{action: serve}},
		"warm-up, stale":               {[]change{storedOnly, expired, outage}, decision{action: refuseUncached}},
		"emergency, in RAM":            {[]change{emergency, expired, inRAM}, decision{action: serve}},
		"emergency, on disk":           {[]change{emergency}, decision{action: refuseInEmergency}},
		"emergency, in RAM and purged": {[]change{emergency, inRAM, purged}, decision{action: refuseInEmergency}},
		"a recent failure":             {[]change{absent, failed}, decision{action: repeatFailure}},
	} {
		s := state{Query: &message.Query{Vhost: &vhost.Vhost{Options: vhost.DefaultOptions()}}, Found: &cache.Found{Exists: true, At: now}}
		s.Entry.Freshness = ttl.Freshness{Expires: now + 1, TTL: time.Minute}
		for _, apply := range c.changes {
			apply(&s)
		}
		if got := decide(s.Query, s.Found, s.load); got != c.want {
			t.Errorf("%s: got %+v, want %+v", name, got, c.want)
		}
	}
}
