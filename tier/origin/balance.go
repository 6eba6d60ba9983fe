package origin

import (
	"slices"

	"github.com/zeebo/xxh3"

	"tiercache/ring/rendezvous"
	"tiercache/tier/upstream"
)

// choose returns a member whose server has not been tried, or nil.
func (o *Origin) choose(routes *routing, req *upstream.Request, tried []*server) *member {
	var m *member
	switch balance := o.options.Balance; {
	case balance == Hash || req.Sticky:
		m = routes.byHash(req, tried)
	case balance == Session:
		m = withIdle(routes.usable, tried)
		if m == nil {
			m = o.inTurn(routes.usable, tried)
		}
	default:
		m = o.inTurn(routes.usable, tried)
	}
	if m == nil {
		m = firstUntried(routes.spare, 0, tried)
	}
	return m
}

func (o *Origin) inTurn(members []*member, tried []*server) *member {
	// A retry takes no turn: of two servers, the failing one would get every first try.
	if len(tried) > 0 || len(members) < 2 {
		return firstUntried(members, o.turn.Load(), tried)
	}
	return firstUntried(members, o.turn.Add(1)-1, tried)
}

func firstUntried(members []*member, from uint64, tried []*server) *member {
	count := uint64(len(members))
	for i := range count {
		if m := members[(from+i)%count]; !slices.Contains(tried, m.server) {
			return m
		}
	}
	return nil
}

func withIdle(members []*member, tried []*server) *member {
	for _, m := range members {
		if m.pool.Idle() > 0 && !slices.Contains(tried, m.server) {
			return m
		}
	}
	return nil
}

// byHash is rendezvous hashing, first among slots and then among the slot's IPs.
func (routes *routing) byHash(req *upstream.Request, tried []*server) *member {
	key := req.Hash
	if key == 0 {
		key = xxh3.HashString(req.Target)
	}
	var best *member
	var bestScore uint64
	ownerFailed, topScore := false, uint64(0)
	for _, s := range routes.slots {
		m, slotScore := highest(s.members, key, tried), rendezvous.Draw(key, s.seed)
		if slotScore >= topScore {
			ownerFailed, topScore = m == nil, slotScore
		}
		if m != nil && slotScore >= bestScore {
			best, bestScore = m, slotScore
		}
	}
	// A key whose address just failed goes where it will once that is excluded.
	if ownerFailed {
		if standby := firstUntried(routes.spare, 0, tried); standby != nil {
			return standby
		}
	}
	return best
}

func highest(members []*member, key uint64, tried []*server) (best *member) {
	var bestScore uint64
	for _, m := range members {
		if s := rendezvous.Draw(key, m.seed); s >= bestScore && !slices.Contains(tried, m.server) {
			best, bestScore = m, s
		}
	}
	return best
}
