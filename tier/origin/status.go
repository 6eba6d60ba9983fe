package origin

import (
	"encoding/json"
	"slices"
	"sync/atomic"

	"tiercache/tier/upstream"
)

// Status marshals as one element of /monitoring/origin's list.
type Status struct {
	VirtualHost string
	Route       string `json:",omitempty"`
	Address     []AddressStatus
	Address2    []AddressStatus // the standbys
	ActiveIP    []IPStatus
	InactiveIP  []IPStatus

	Counters Counters `json:"-"`
}

// AddressStatus is a configured address. It is active while one of its IPs is.
type AddressStatus struct {
	Address string
	Active  bool
	Idle    bool // a standby that stands in for no address
}

// MarshalJSON gives {"address": "Active"}, or "Inactive" for one that is out or idle.
func (a AddressStatus) MarshalJSON() ([]byte, error) {
	state := "Inactive"
	if a.Active && !a.Idle {
		state = "Active"
	}
	return json.Marshal(map[string]string{a.Address: state})
}

// IPStatus is an IP, with its port unless that is the scheme's.
type IPStatus struct {
	IP  string
	TTL int64 // seconds left; 0 for a literal IP
}

// MarshalJSON gives {"ip": ttl}.
func (s IPStatus) MarshalJSON() ([]byte, error) { return json.Marshal(map[string]int64{s.IP: s.TTL}) }

// Counters are for metrics. The totals go on across reloads and leave out probes.
type Counters struct {
	InProgress      int64
	IdleConnections int

	Requests   uint64 // attempts, so with the Retries
	Retries    uint64
	BodyBytes  uint64 // of the exchanges that have ended
	Exclusions uint64
	Failures   map[upstream.Cause]uint64 // those that have occurred

	LookUps, LookUpFailures uint64
}

type totals struct {
	inProgress, awaitingHead             atomic.Int64
	requests, retries, bytes, exclusions atomic.Uint64
	lookUps, lookUpFailures              atomic.Uint64
	failures                             [upstream.BadRequest + 1]atomic.Uint64
}

func (t *totals) counters() Counters {
	c := Counters{
		InProgress: t.inProgress.Load(), Requests: t.requests.Load(), Retries: t.retries.Load(),
		BodyBytes: t.bytes.Load(), Exclusions: t.exclusions.Load(), Failures: map[upstream.Cause]uint64{},
		LookUps: t.lookUps.Load(), LookUpFailures: t.lookUpFailures.Load(),
	}
	for cause := range t.failures {
		if n := t.failures[cause].Load(); n > 0 {
			c.Failures[upstream.Cause(cause)] = n
		}
	}
	return c
}

// Status describes the addresses and their IPs as they are now.
func (o *Origin) Status() Status {
	o.mu.Lock()
	defer o.mu.Unlock()
	status := Status{
		VirtualHost: o.vhost, Route: o.route, Address: addressStatuses(o.primaries), Address2: addressStatuses(o.standbys),
		ActiveIP: []IPStatus{}, InactiveIP: []IPStatus{}, Counters: o.totals.counters(),
	}
	now, standbyWanted := o.clock.Now(), slices.ContainsFunc(o.primaries, (*source).failed)
	for i, s := range o.standbys {
		status.Address2[i].Idle = !o.assigned(s)
	}
	listed := map[*server]bool{}
	for i, s := range o.sources() {
		idleStandby := i >= len(o.primaries) && !o.assigned(s) && (!standbyWanted || !s.failed())
		for _, m := range s.members {
			status.Counters.IdleConnections += m.pool.Idle()
			if idleStandby || listed[m.server] {
				continue
			}
			listed[m.server] = true
			ip := IPStatus{IP: m.server.name, TTL: s.table.secondsLeft(m.server.addr.Addr(), now)}
			if s.port == s.schemePort() {
				ip.IP = m.server.addr.Addr().String()
			}
			if m.server.out() {
				status.InactiveIP = append(status.InactiveIP, ip)
			} else {
				status.ActiveIP = append(status.ActiveIP, ip)
			}
		}
	}
	return status
}

func addressStatuses(sources []*source) []AddressStatus {
	statuses := make([]AddressStatus, len(sources))
	for i, s := range sources {
		statuses[i] = AddressStatus{Address: s.text, Active: !s.failed()}
	}
	return statuses
}
