package gossip

import (
	"fmt"
	"slices"
	"time"

	"github.com/zeebo/xxh3"
)

const (
	maxDeparted = 4096

	// recently is long enough for every node to hear of a departure, and for
	// memberlist to find out that a replaced process is dead.
	recently = 45 * time.Second

	// Ages lose their time in transit. Smaller differences than these are taken
	// for that, or a time would creep with every exchange.
	servingSlack  = 20 * time.Millisecond
	departedSlack = 2 * time.Second
)

// process is an instance that memberlist takes for alive.
type process struct {
	profile
	servingSince time.Time
	left         bool // final, whatever is heard later

	// For a process of this node's own name.
	answered time.Time
	draws    int
}

// record is a member: the process that holds a name, or held it last.
type record struct {
	process
	state  State
	since  time.Time
	served bool // under this name, in any instance
}

func (r record) member() Member {
	return Member{
		Name: r.Name, Role: r.Card.Role, Instance: r.Instance,
		Address: r.Address.String(), PeerAddress: r.Card.Peer.String(),
		State: r.state, Since: r.since,
		Serving: r.state == Alive && r.Card.Phase == serving, ServingSince: r.servingSince,
		Weight: r.Card.Weight, Standby: r.Card.Standby, LastSeat: r.Card.Seat, Claims: int(r.Card.Claims),
		Settings: r.Card.Settings, Version: r.Card.Version,
		Protocol: r.Card.Protocol, Incompatible: !r.Card.compatible(),
	}
}

// roster turns what is heard about other processes into one record a name. It
// does no I/O, and is given the time.
type roster struct {
	own       string                // this node's name, which has processes but no record
	processes map[string][]*process // by name, first seen first
	records   map[string]*record    // by name
}

func newRoster(own string) *roster {
	return &roster{own: own, processes: map[string][]*process{}, records: map[string]*record{}}
}

func (r *roster) find(id identity) *process {
	for _, p := range r.processes[id.Name] {
		if p.Instance == id.Instance {
			return p
		}
	}
	return nil
}

// recordOf returns the record of id's name if it is about that very instance.
func (r *roster) recordOf(id identity) *record {
	if rec := r.records[id.Name]; rec != nil && rec.Instance == id.Instance {
		return rec
	}
	return nil
}

// alive notes a process that memberlist takes for alive, or a newer card of one.
func (r *roster) alive(heard profile, now time.Time) {
	p := r.find(heard.identity)
	if p == nil {
		p = &process{profile: heard}
		if rec := r.recordOf(heard.identity); rec != nil {
			*p = rec.process
		}
		r.processes[heard.Name] = append(r.processes[heard.Name], p)
	}
	if heard.Card.Revision > p.Card.Revision {
		p.Card = heard.Card
	}
	if p.Card.Phase != starting && p.servingSince.IsZero() {
		p.servingSince = now
	}
	r.elect(heard.Name, now)
}

// gone notes that memberlist has given a process up. It does not tell why.
func (r *roster) gone(id identity, now time.Time) {
	r.processes[id.Name] = slices.DeleteFunc(r.processes[id.Name], func(p *process) bool { return p.Instance == id.Instance })
	if len(r.processes[id.Name]) == 0 {
		delete(r.processes, id.Name)
	}
	if rec := r.recordOf(id); rec != nil && rec.state == Alive {
		rec.state, rec.since = Failed, now
	}
	r.elect(id.Name, now)
}

// farewell notes that a process stopped on purpose at the given time. It may
// come before or after gone.
func (r *roster) farewell(id identity, why goodbye, at time.Time) {
	if p := r.find(id); p != nil {
		p.left = true
	}
	switch rec := r.recordOf(id); {
	case rec == nil:
	case why == retracts:
		delete(r.records, id.Name)
	case rec.state != Left:
		rec.state, rec.since, rec.left = Left, at, true
	}
	r.elect(id.Name, at)
}

// elect chooses who holds a name. The holder keeps it until it is gone or another
// process has found it dead, so a second node with the name disturbs nobody.
func (r *roster) elect(name string, now time.Time) {
	if name == r.own {
		return
	}
	rec := r.records[name]
	var chosen *process
	for _, p := range r.processes[name] {
		holds := rec != nil && rec.Instance == p.Instance
		if !p.left && !r.replaced(p, now) && (chosen == nil || holds) {
			chosen = p
		}
	}
	if chosen == nil {
		return
	}
	if rec == nil {
		rec = &record{}
		r.records[name] = rec
	}
	if rec.state != Alive || rec.Instance != chosen.Instance {
		rec.state, rec.since = Alive, now
	}
	rec.process = *chosen
	rec.served = rec.served || chosen.Card.Phase != starting
}

func (r *roster) replaced(p *process, now time.Time) bool {
	for _, other := range r.processes[p.Name] {
		mutual := slices.Contains(p.Card.Replaces, other.Instance)
		if !other.left && !mutual && slices.Contains(other.Card.Replaces, p.Instance) {
			return true
		}
	}
	// A crashes; B replaces it and stops; memberlist still takes A for alive.
	rec := r.records[p.Name]
	return rec != nil && rec.state != Alive && now.Sub(rec.since) < recently && slices.Contains(rec.Card.Replaces, p.Instance)
}

// rivals returns the other processes that claim this node's name.
func (r *roster) rivals() []identity {
	var rivals []identity
	for _, p := range r.processes[r.own] {
		if !p.left {
			rivals = append(rivals, p.identity)
		}
	}
	return rivals
}

// expire forgets the members that departed forgetAfter ago, and the oldest of too many.
func (r *roster) expire(now time.Time, forgetAfter time.Duration) {
	var departed []*record
	for name, rec := range r.records {
		if rec.state == Alive {
			continue
		}
		if r.elect(name, now); rec.state == Alive {
			continue
		}
		if now.Sub(rec.since) >= forgetAfter {
			delete(r.records, name)
		} else {
			departed = append(departed, rec)
		}
	}
	if len(departed) > maxDeparted {
		slices.SortFunc(departed, func(a, b *record) int { return b.since.Compare(a.since) })
		for _, rec := range departed[maxDeparted:] {
			delete(r.records, rec.Name)
		}
	}
}

// describe adds to a report what memberlist does not pass on.
func (r *roster) describe(out *report, now time.Time) {
	for _, rec := range r.records {
		switch {
		case rec.state != Alive:
			out.Departed = append(out.Departed, departure{rec.profile, rec.state == Left, rec.served, now.Sub(rec.since)})
		case !rec.servingSince.IsZero():
			out.Serving[rec.Instance] = now.Sub(rec.servingSince)
		}
	}
}

// merge takes in another node's report.
func (r *roster) merge(in report, now time.Time, forgetAfter time.Duration) {
	for name, processes := range r.processes {
		for _, p := range processes {
			// Every node learns late that another serves, so the earliest time is the best.
			age, ok := in.Serving[p.Instance]
			if ok && age >= 0 && (p.servingSince.IsZero() || age > now.Sub(p.servingSince)+servingSlack) {
				p.servingSince = now.Add(-age)
				r.elect(name, now)
			}
		}
	}
	for _, d := range in.Departed {
		if d.valid() && d.Name != r.own && d.Age >= 0 && d.Age < forgetAfter {
			r.mergeDeparture(d, now.Add(-d.Age))
		}
	}
	r.expire(now, forgetAfter)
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
		final := rec.state == Left && rec.Instance == d.Instance || slices.Contains(rec.Card.Replaces, d.Instance)
		later := at.Sub(rec.since) > departedSlack || slices.Contains(d.Card.Replaces, rec.Instance)
		if rec.state == Alive || final || !later {
			return
		}
	}
	r.records[d.Name] = &record{process{profile: d.profile, left: d.Left}, state, at, d.Served}
}

// digest is equal on two nodes that agree on the live members and on the recent departures.
func (r *roster) digest(self profile, now time.Time) uint64 {
	sum := digestOf(self.Instance, Alive, self.Card.Revision)
	for _, rec := range r.records {
		if rec.state == Alive {
			sum += digestOf(rec.Instance, Alive, rec.Card.Revision)
		} else if now.Sub(rec.since) < recently {
			sum += digestOf(rec.Name, rec.state, 0)
		}
	}
	return sum | 1 // 0 means none
}

func digestOf(who string, state State, revision uint32) uint64 {
	return xxh3.HashString(fmt.Sprint(who, " ", state, " ", revision))
}
