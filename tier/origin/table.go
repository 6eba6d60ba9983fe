package origin

import (
	"context"
	"net/netip"
	"slices"
	"time"
)

const (
	minLookUpGap = time.Second
	maxLookUpGap = 10 * time.Second
	maxRecords   = 256 // for one name
)

// table is what DNS has said about a name. It is guarded by Origin.mu.
type table struct {
	records []dnsRecord // seen last, first; also the expired ones that backup may need
	err     error       // of the latest look-up

	lookUp, expiry Timer
}

type dnsRecord struct {
	ip            netip.Addr
	seen, expires time.Time
	latest        bool // in the latest DNS answer that had any IP
	expired       bool
}

// resolve looks the name up, and arranges to do so again.
func (o *Origin) resolve(s *source) {
	ctx := o.background
	o.mu.Lock()
	if s.pending() {
		ctx = context.WithoutCancel(ctx) // requests wait for this one, even across a reload
	}
	o.mu.Unlock()

	began := o.clock.Now()
	answers, err := o.resolver.lookUp(ctx, s.name)
	if ctx.Err() != nil {
		return
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	now := o.clock.Now()
	o.logs.lookUp(s, answers, err, now.Sub(began))
	o.totals.lookUps.Add(1)
	gap := minLookUpGap
	s.table.err = err
	if err == nil {
		gap = s.table.renew(answers, now, o.options.DNS.MaxTTL)
	} else {
		o.totals.lookUpFailures.Add(1)
	}
	o.settle(s, now)
	o.publish()
	if !o.closed {
		s.table.lookUp = o.clock.AfterFunc(gap, func() { o.resolve(s) })
	}
}

// renew enters a DNS answer and returns the time until the next look-up: half the
// shortest TTL, so that a moved record is known before the old one expires.
func (t *table) renew(answers []dnsAnswer, now time.Time, maxTTL time.Duration) time.Duration {
	gap := maxLookUpGap
	var records []dnsRecord
	known := func(ip netip.Addr) bool {
		return slices.ContainsFunc(records, func(r dnsRecord) bool { return r.ip == ip })
	}
	for _, a := range answers {
		if maxTTL > 0 {
			a.ttl = min(a.ttl, maxTTL)
		}
		gap = min(gap, a.ttl/2)
		if len(records) < maxRecords && !known(a.ip) {
			records = append(records, dnsRecord{ip: a.ip, seen: now, expires: now.Add(a.ttl), latest: true})
		}
	}
	for _, r := range t.records {
		r.latest = false
		if len(records) < maxRecords && !known(r.ip) {
			records = append(records, r)
		}
	}
	t.records = records
	return max(gap, minLookUpGap)
}

// wanted ages the records and returns the IPs to use. The latest DNS answer always
// holds, whatever its TTL, so the table never empties. Any other IP lives for its
// TTL, and after that is used only while look-ups fail, unless it expired while out.
func (t *table) wanted(now time.Time, backup time.Duration, isOut func(netip.Addr) bool) (ips []netip.Addr) {
	kept := t.records[:0]
	for _, r := range t.records {
		if !r.latest && !now.Before(r.expires) {
			if !r.expired && isOut(r.ip) || now.Sub(r.seen) >= backup {
				continue
			}
			r.expired = true
		}
		kept = append(kept, r)
		if !r.expired || t.err != nil {
			ips = append(ips, r.ip)
		}
	}
	t.records = kept
	return ips
}

// settle brings the members in line with the table.
func (o *Origin) settle(s *source, now time.Time) {
	ips := s.table.wanted(now, o.options.DNS.Backup, func(ip netip.Addr) bool {
		m := s.member(ip)
		return m != nil && m.server.out()
	})
	// New IPs come before old ones go, so that expiry cannot clear a name that is out.
	before, nameOut := slices.Clone(s.members), len(s.members) > 0 && s.failed()
	for _, ip := range ips {
		if s.member(ip) != nil {
			continue
		}
		srv, isNew := o.addMember(s, ip)
		if isNew && nameOut {
			o.startOut(srv, before)
		}
		o.logs.tableChange("IP added", s, srv)
	}
	for _, m := range before {
		if !slices.Contains(ips, m.server.addr.Addr()) {
			o.logs.tableChange("IP dropped", s, m.server)
			o.dropMember(m)
		}
	}
	o.scheduleExpiry(s, now)
}

// scheduleExpiry lets IPs expire on time, even while a look-up hangs.
func (o *Origin) scheduleExpiry(s *source, now time.Time) {
	stop(s.table.expiry)
	var soonest time.Duration
	for _, r := range s.table.records {
		if left := r.expires.Sub(now); left > 0 && (soonest == 0 || left < soonest) {
			soonest = left
		}
	}
	if soonest == 0 || o.closed {
		return
	}
	s.table.expiry = o.clock.AfterFunc(soonest, func() {
		o.mu.Lock()
		defer o.mu.Unlock()
		if !o.closed {
			o.settle(s, o.clock.Now())
			o.publish()
		}
	})
}

// secondsLeft is the IP's TTL, rounded up; 0 for a literal or an expired one.
func (t *table) secondsLeft(ip netip.Addr, now time.Time) int64 {
	for _, r := range t.records {
		if r.ip == ip {
			return max(0, int64((r.expires.Sub(now)+time.Second-1)/time.Second))
		}
	}
	return 0
}
