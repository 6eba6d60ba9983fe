package origin

import "slices"

// inherit copies what previous has learnt, as far as it still applies. The copy
// leaves previous as it is, since the reload may yet be refused.
func (o *Origin) inherit(previous *Origin) {
	previous.mu.Lock()
	defer previous.mu.Unlock()
	for _, s := range o.sources() {
		for _, old := range previous.sources() {
			if s.name != "" && s.name == old.name && len(s.members) == 0 {
				o.inheritTable(s, old)
			}
		}
	}
	for addr, s := range o.servers {
		if old, ok := previous.servers[addr]; ok {
			o.inheritHealth(s, old, previous.options.HealthChecks)
		}
	}
	for _, s := range o.primaries {
		if old := withText(previous.primaries, s.text); old != nil && old.standIn != nil {
			if standby := withText(o.standbys, old.standIn.text); standby != nil && !o.assigned(standby) {
				s.standIn = standby
			}
		}
	}
	o.totals = previous.totals
}

func withText(sources []*source, text string) *source {
	if i := slices.IndexFunc(sources, func(s *source) bool { return s.text == text }); i >= 0 {
		return sources[i]
	}
	return nil
}

func (o *Origin) inheritTable(s, old *source) {
	for _, r := range old.table.records {
		if maxTTL := o.options.DNS.MaxTTL; maxTTL > 0 && r.expires.Sub(r.seen) > maxTTL {
			r.expires = r.seen.Add(maxTTL)
		}
		s.table.records = append(s.table.records, r)
	}
	for _, m := range old.members {
		s.table.err = old.table.err // only with IPs: without, requests should wait for the new settings' look-up
		o.addMember(s, m.server.addr.Addr())
	}
}

// inheritHealth keeps an exclusion only if the rule that gave it is still there.
func (o *Origin) inheritHealth(s, old *server, oldChecks []HealthCheck) {
	if o.options.Exclusion > 0 {
		for at := range stages {
			s.streaks[at].length.Store(old.streaks[at].length.Load())
			s.streaks[at].beyondProbe = old.streaks[at].beyondProbe
		}
		if old.recovery != nil {
			s.recovery = &recovery{good: old.recovery.good}
			// Not a cycle from now, or frequent reloads would put recovery off for ever.
			o.scheduleRecovery(s, min(old.recovery.due.Sub(o.clock.Now()), o.options.Recovery.Cycle))
		}
	}
	for i, check := range o.options.HealthChecks {
		asksTheSame := func(c HealthCheck) bool { return c.URI == check.URI && slices.Equal(c.Status, check.Status) }
		same := i
		if i >= len(oldChecks) || !asksTheSame(oldChecks[i]) {
			same = slices.IndexFunc(oldChecks, asksTheSame)
		}
		if same >= 0 && check.Exclusion > 0 {
			s.checks[i] = old.checks[same]
		}
	}
}
