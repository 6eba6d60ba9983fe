package parent

import (
	"cmp"
	"slices"
	"time"
)

// PassOver is a live parent that this node avoids.
type PassOver struct {
	Parent string
	Reason Reason
	Vhost  string // "" for all
}

// PassedOver lists them, in order of name.
func (p *Parents) PassedOver() (all []PassOver) {
	now := p.timing.now()
	for name, pe := range p.current().peers {
		if !pe.well() && pe.missed.Load() != nil && !pe.draining.Load() {
			all = append(all, PassOver{name, NoAnswer, ""})
		}
		for _, c := range pe.standing.charges(now) {
			all = append(all, PassOver{name, c.reason, c.vhost})
		}
	}
	slices.SortFunc(all, func(a, b PassOver) int {
		return cmp.Or(cmp.Compare(a.Parent, b.Parent), cmp.Compare(a.Reason, b.Reason), cmp.Compare(a.Vhost, b.Vhost))
	})
	return all
}

// passOver has requests avoid the parent until it passes its trials.
func (pe *peer) passOver(c charge) {
	p, now := pe.parents, pe.parents.timing.now()
	if c.reason.isSlowness() {
		// Under the table's lock, two parents cannot both take the last place.
		p.mu.Lock()
		defer p.mu.Unlock()
		t := p.table.Load()
		if slow := t.slowPeers(now); len(slow) >= t.mostSlow() && !slices.Contains(slow, pe) {
			return
		}
	}
	isNew := pe.standing.suspend(c, now)
	if isNew {
		p.log.Warn().Str("parent", pe.name).Str("reason", string(c.reason)).Str("vhost", cmp.Or(c.vhost, "*")).Msg("passing over a parent")
	}
}

// review applies what an exchange has shown to a charge, if that stands.
func (pe *peer) review(c charge, f finding, began time.Time) {
	p := pe.parents
	cleared := pe.standing.review(c, f, began, p.timing.now())
	if cleared {
		p.log.Info().Str("parent", pe.name).Str("reason", string(c.reason)).Str("vhost", cmp.Or(c.vhost, "*")).Msg("using a parent again")
	}
}

// mostSlow bounds the parents that are passed over for slowness. If that comes of load, fewer would only be slower.
func (t *table) mostSlow() int { return len(t.view.Placement.Holders) / 2 }

func (t *table) slowPeers(now time.Time) (slow []*peer) {
	for _, pe := range t.peers {
		if slices.ContainsFunc(pe.standing.charges(now), func(c charge) bool { return c.reason.isSlowness() }) {
			slow = append(slow, pe)
		}
	}
	return slow
}

// keepSlowWithinBound is for a cluster that has shrunk.
func (t *table) keepSlowWithinBound(now time.Time) {
	slow := t.slowPeers(now)
	for _, pe := range slow[min(t.mostSlow(), len(slow)):] {
		pe.standing.pardonSlowness()
	}
}
