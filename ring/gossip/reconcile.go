package gossip

import (
	"fmt"
	"slices"
	"time"

	"github.com/zeebo/xxh3"
)

// describe adds to a report what memberlist does not pass on.
func (r *roster) describe(out *report, now time.Time) {
	for _, rec := range r.records {
		if rec.state == Alive {
			out.Live = append(out.Live, rec.presence(now))
		} else {
			out.Departed = append(out.Departed, departure{rec.profile, rec.state == Left, rec.served, now.Sub(rec.since)})
		}
	}
}

// merge takes in another node's report.
func (r *roster) merge(in report, now time.Time, forgetAfter time.Duration) {
	for _, live := range in.Live {
		if live.valid() && live.Instance != r.self.Instance {
			r.mergePresence(live, now)
		}
	}
	for _, d := range in.Departed {
		if d.valid() && d.Name != r.self.Name && d.Age >= 0 && d.Age < forgetAfter {
			r.mergeDeparture(d, now.Add(-d.Age))
		}
	}
	r.expire(now, forgetAfter)
}

func (r *roster) mergePresence(live presence, now time.Time) {
	switch p := r.find(live.identity); {
	case p == nil && live.Name == r.self.Name:
		// A crashes, the others suspect it, and it restarts as B. memberlist tells B
		// nothing of suspects, yet A holds the name until B replaces it.
		r.processes[live.Name] = append(r.processes[live.Name], &process{profile: profile{identity: live.identity}, reported: now})
	case p == nil || live.Serving <= 0:
	case p.servingSince.IsZero() || live.Serving > now.Sub(p.servingSince)+servingSlack:
		// Every node learns late that another serves, so the earliest time is the best.
		p.servingSince = now.Add(-live.Serving)
		r.elect(live.Name, now)
	}
}

// mergeDeparture never fails a live member on hearsay: the teller may have been
// the one cut off.
func (r *roster) mergeDeparture(d departure, at time.Time) {
	state := Failed
	if d.Left {
		state = Left
		r.farewell(d.identity, leaving, at)
	}
	rec := r.records[d.Name]
	if rec != nil {
		final := rec.state == Left && rec.Instance == d.Instance || slices.Contains(rec.Meta.Replaces, d.Instance)
		later := at.Sub(rec.since) > departedSlack || slices.Contains(d.Meta.Replaces, rec.Instance)
		if rec.state == Alive || final || !later {
			return
		}
	}
	r.records[d.Name] = &memberRecord{process{profile: d.profile, left: d.Left}, state, at, d.Served}
}

// digest is equal on two nodes that agree on the live members and on the recent departures.
func (r *roster) digest(self profile, now time.Time) uint64 {
	sum := digestOf(self.Instance, Alive, self.Meta.Revision)
	for _, rec := range r.records {
		if rec.state == Alive {
			sum += digestOf(rec.Instance, Alive, rec.Meta.Revision)
		} else if now.Sub(rec.since) < recently {
			sum += digestOf(rec.Name, rec.state, 0)
		}
	}
	return sum | 1 // 0 means none
}

func digestOf(who string, state State, revision uint32) uint64 {
	return xxh3.HashString(fmt.Sprint(who, " ", state, " ", revision))
}
