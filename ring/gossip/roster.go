package gossip

import (
	"slices"
	"time"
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
	reported  time.Time // when another node's report, and not memberlist, told of it
	lastHeard time.Time
	draws     int
}

func (p *process) presence(now time.Time) presence {
	if p.servingSince.IsZero() {
		return presence{identity: p.identity}
	}
	return presence{p.identity, now.Sub(p.servingSince)}
}

// memberRecord is a member: the process that holds a name, or held it last.
type memberRecord struct {
	process
	state  State
	since  time.Time
	served bool // under this name, in any instance
}

func (r memberRecord) member() Member {
	return Member{
		Name: r.Name, Role: r.Meta.Role, Instance: r.Instance,
		Address: r.Address.String(), PeerAddress: r.Meta.Peer.String(),
		State: r.state, Since: r.since,
		Serving: r.state == Alive && r.Meta.Phase == serving, ServingSince: r.servingSince,
		Weight: r.Meta.Weight, Standby: r.Meta.Standby, LastSlot: r.Meta.Slot, Claims: int(r.Meta.Claims),
		Settings: r.Meta.Settings, Version: r.Meta.Version,
		Protocol: r.Meta.Protocol, Incompatible: !r.Meta.compatible(),
	}
}

// roster turns what is heard about other processes into one record a name. It
// does no I/O, and is given the time.
type roster struct {
	self       identity                 // its name has processes, the duplicates, but no record
	processes  map[string][]*process    // by name, first seen first
	records    map[string]*memberRecord // by name
	tombstones map[string]tombstone     // by name
}

func newRoster(self identity) *roster {
	return &roster{self: self, processes: map[string][]*process{}, records: map[string]*memberRecord{}, tombstones: map[string]tombstone{}}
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
func (r *roster) recordOf(id identity) *memberRecord {
	if rec := r.records[id.Name]; rec != nil && rec.Instance == id.Instance {
		return rec
	}
	return nil
}

// alive notes a process that memberlist takes for alive, or newer metadata of one.
func (r *roster) alive(heard profile, now time.Time) {
	p := r.find(heard.identity)
	if p == nil {
		p = &process{profile: heard}
		if rec := r.recordOf(heard.identity); rec != nil {
			*p = rec.process
		}
		r.processes[heard.Name] = append(r.processes[heard.Name], p)
	}
	if heard.Meta.Revision > p.Meta.Revision {
		p.Meta = heard.Meta
	}
	if p.Meta.Phase != starting && p.servingSince.IsZero() {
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
	if name == r.self.Name {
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
		rec = &memberRecord{}
		r.records[name] = rec
	}
	if rec.state != Alive || rec.Instance != chosen.Instance {
		rec.state, rec.since = Alive, now
	}
	rec.process = *chosen
	rec.served = rec.served || chosen.Meta.Phase != starting
}

func (r *roster) replaced(p *process, now time.Time) bool {
	for _, other := range r.processes[p.Name] {
		mutual := slices.Contains(p.Meta.Replaces, other.Instance)
		if !other.left && !mutual && slices.Contains(other.Meta.Replaces, p.Instance) {
			return true
		}
	}
	// A crashes; B replaces it and stops; memberlist still takes A for alive.
	rec := r.records[p.Name]
	return rec != nil && rec.state != Alive && now.Sub(rec.since) < recently && slices.Contains(rec.Meta.Replaces, p.Instance)
}

// duplicates returns the other processes that claim this node's name.
func (r *roster) duplicates() []identity {
	var duplicates []identity
	for _, p := range r.processes[r.self.Name] {
		if !p.left {
			duplicates = append(duplicates, p.identity)
		}
	}
	return duplicates
}

// expire forgets the members that departed forgetAfter ago or have a tombstone, and the oldest of too many.
func (r *roster) expire(now time.Time, forgetAfter time.Duration) {
	r.processes[r.self.Name] = slices.DeleteFunc(r.processes[r.self.Name], func(p *process) bool {
		return !p.reported.IsZero() && now.Sub(p.reported) > recently
	})
	r.expireTombstones(now, forgetAfter)
	var departed []*memberRecord
	for name, rec := range r.records {
		if rec.state == Alive {
			continue
		}
		r.elect(name, now)
		if rec.state == Alive {
			continue
		}
		if now.Sub(rec.since) >= forgetAfter || r.isForgotten(rec) {
			delete(r.records, name)
		} else {
			departed = append(departed, rec)
		}
	}
	if len(departed) > maxDeparted {
		slices.SortFunc(departed, func(a, b *memberRecord) int { return b.since.Compare(a.since) })
		for _, rec := range departed[maxDeparted:] {
			delete(r.records, rec.Name)
		}
	}
}
