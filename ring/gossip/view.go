package gossip

import (
	"cmp"
	"slices"
	"time"

	"tiercache/ring"
)

// The roles that gossip tells apart. Only a parent can have a ring slot.
const (
	RoleParent = "parent"
	RoleChild  = "child"
)

// State is what has become of a member.
type State uint8

// The states of a Member.
const (
	Alive  State = iota
	Failed       // it stopped answering
	Left         // it said goodbye
)

var stateNames = [...]string{Alive: "alive", Failed: "failed", Left: "left"}

func (s State) String() string {
	if int(s) >= len(stateNames) {
		return "unknown"
	}
	return stateNames[s]
}

// Member is one node. Its times are on this node's clock.
type Member struct {
	Name        string
	Role        string
	Instance    string // random for each process
	Address     string // gossip
	PeerAddress string // fills and control
	Self        bool

	State State
	Since time.Time // when it entered State

	Serving      bool      // alive and ready, and not draining
	ServingSince time.Time // when this instance first served; zero if it has not

	Weight  float64
	Standby bool
	Slot    string  // the slot it holds: its own name, a failed parent's, or none
	Share   float64 // of all keys, from 0 to 1

	// LastSlot is the slot that a standby holds or held last, and Claims the
	// number of times that it has taken one.
	LastSlot string
	Claims   int

	Settings       string // fingerprint of its vhost and key settings
	SettingsDiffer bool   // from those of most live members

	Version      string
	Protocol     int
	Incompatible bool // it shares no protocol version with this node, and is given no keys
}

// URL is the address of path on the member's control server, for ControlClient.
func (m Member) URL(path string) string { return "https://" + m.PeerAddress + path }

// View is the cluster as one node sees it at one moment. It is immutable.
type View struct {
	Members        []Member // by name, this node included; Failed and Left ones until forget_after
	Placement      *ring.Placement
	Joined         bool // see Cluster.Joined
	SettingsDiffer bool // some member's do

	superseded chan struct{}
}

// Member finds a member by name.
func (v *View) Member(name string) (Member, bool) {
	at, ok := slices.BinarySearchFunc(v.Members, name, func(m Member, name string) int { return cmp.Compare(m.Name, name) })
	if !ok {
		return Member{}, false
	}
	return v.Members[at], true
}

// Self returns this node.
func (v *View) Self() Member {
	for _, m := range v.Members {
		if m.Self {
			return m
		}
	}
	return Member{}
}

// Addresses returns the other members' gossip addresses, to be kept for Env.Known.
func (v *View) Addresses() []string {
	var addresses []string
	for _, m := range v.Members {
		if !m.Self {
			addresses = append(addresses, m.Address)
		}
	}
	return addresses
}

// newView assigns ring slots to the parents among records, of which the first is this node's.
func newView(records []memberRecord, joined bool, previous *ring.Placement) *View {
	v := &View{Joined: joined, superseded: make(chan struct{})}
	var parents []ring.Parent
	for i, r := range records {
		m := r.member()
		m.Self = i == 0
		v.Members = append(v.Members, m)
		if m.Role == RoleParent && !m.Incompatible {
			parents = append(parents, ring.Parent{
				Name: m.Name, Weight: m.Weight, Standby: m.Standby,
				Serving: m.Serving, Served: r.served, Claim: r.Meta.claim(),
			})
		}
	}
	v.Placement = ring.Place(parents, previous)
	slices.SortFunc(v.Members, func(a, b Member) int { return cmp.Compare(a.Name, b.Name) })
	usual := usualSettings(v.Members, records[0].Meta.Settings)
	for i := range v.Members {
		m := &v.Members[i]
		slot, share, _ := v.Placement.SlotOf(m.Name)
		m.Slot, m.Share = slot.Name, share
		m.SettingsDiffer = m.State == Alive && m.Settings != usual
		v.SettingsDiffer = v.SettingsDiffer || m.SettingsDiffer
	}
	return v
}

// usualSettings is the commonest fingerprint among live members; own wins a tie.
func usualSettings(members []Member, own string) string {
	counts := make(map[string]int)
	for _, m := range members {
		if m.State == Alive {
			counts[m.Settings]++
		}
	}
	usual := own
	for _, m := range members {
		if counts[m.Settings] > counts[usual] {
			usual = m.Settings
		}
	}
	return usual
}

func (v *View) equal(other *View) bool {
	return v.Joined == other.Joined && v.Placement.Ring == other.Placement.Ring && slices.Equal(v.Members, other.Members)
}
