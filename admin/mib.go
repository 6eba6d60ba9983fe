package admin

import (
	"net/netip"
	"slices"
	"sync"

	"tiercache/admin/snmp"
	"tiercache/admin/stats"
	"tiercache/tier/rules"
	"tiercache/tier/vhost"
)

// mibRoot is STON's, so that monitoring set up for it goes on working.
var mibRoot = snmp.OID{1, 3, 6, 1, 4, 1, 40001, 1}

// walkedMinutes are the windows that a walk shows. GET takes any.
var walkedMinutes = []int{stats.LastSecond, 1, stats.FiveMinutes, stats.MaxMinutes}

// Agent returns the node's SNMP agent. It follows SetOptions.
func (s *Server) Agent() snmp.Agent {
	return snmp.Agent{
		Allows: func(sender netip.Addr) bool { return rules.Covers(s.options.Load().SNMP.Allow, sender) },
		Accepts: func(community string) bool {
			wanted := s.options.Load().SNMP.Community
			return wanted != "" && sameSecret(community, wanted)
		},
		Tree: func() snmp.Tree { return slices.Concat(s.nodeObjects(), s.vhostObjects()) },
	}
}

func (s *Server) nodeObjects() snmp.Tree {
	disks := s.env.Store.Disks()
	rows := make([]uint32, len(disks))
	for i := range rows {
		rows[i] = uint32(i + 1)
	}
	return snmp.Tree{
		snmp.Scalar(mibRoot.Sub(1, 3), snmp.Text(s.env.Version)),
		snmp.Scalar(mibRoot.Sub(1, 4), snmp.Text(s.env.Name)),
		snmp.Scalar(mibRoot.Sub(1, 5), snmp.Text(s.state())),
		snmp.Scalar(mibRoot.Sub(1, 6), snmp.Integer(int(s.env.History.Uptime()))),
		snmp.Scalar(mibRoot.Sub(2, 17), snmp.Integer(len(disks))),
		snmp.Column(mibRoot.Sub(2, 18, 1, 2), rows, func(i int) snmp.Value { return snmp.Text(disks[i].Path) }),
		snmp.Column(mibRoot.Sub(2, 18, 1, 8), rows, func(i int) snmp.Value { return snmp.Text(string(disks[i].Status)) }),
	}
}

func (s *Server) vhostObjects() snmp.Tree {
	rows, vhosts := s.vhostRows.assign(s.env.Vhosts())
	column := func(value func(*vhost.Vhost) snmp.Value, arcs ...uint32) snmp.Object {
		return snmp.Column(mibRoot.Sub(4, 3, 1).Sub(arcs...), rows, func(i int) snmp.Value { return value(vhosts[i]) })
	}
	tree := snmp.Tree{
		snmp.Scalar(mibRoot.Sub(4, 2), snmp.Integer(len(vhosts))),
		column(func(v *vhost.Vhost) snmp.Value { return snmp.Text(v.Name) }, 2),
		column(func(*vhost.Vhost) snmp.Value { return snmp.Text(s.state()) }, 3),
	}
	ratios := func(arc uint32, ratio func(stats.Counts) stats.Ratio) {
		for minutes := range stats.MaxMinutes + 1 {
			object := column(func(v *vhost.Vhost) snmp.Value {
				return snmp.Integer(ratio(s.env.History.Of(v.Counters, minutes)).Percent())
			}, 11, arc, uint32(minutes))
			if !slices.Contains(walkedMinutes, minutes) {
				object = object.Unlisted()
			}
			tree = append(tree, object)
		}
	}
	ratios(1, stats.Counts.RequestHitRatio)
	ratios(3, stats.Counts.ByteHitRatio)

	// Branch 100 is our own.
	total := func(pick func(stats.Counts) uint64, arcs ...uint32) {
		tree = append(tree, column(func(v *vhost.Vhost) snmp.Value { return snmp.Counter(pick(stats.Total(v.Counters))) }, arcs...))
	}
	total(stats.Counts.Requests, 100, 1)
	total(func(c stats.Counts) uint64 { return c.ClientBytes }, 100, 2)
	total(func(c stats.Counts) uint64 { return c.UpstreamRequests }, 100, 3)
	total(func(c stats.Counts) uint64 { return c.UpstreamBytes }, 100, 4)
	for result := range vhost.ResultCount {
		total(func(c stats.Counts) uint64 { return c.Results[result] }, 100, 5, uint32(result+1))
	}
	return tree
}

// vhostRows numbers the vhosts from 1. A vhost keeps its number through reloads,
// since a manager's graph would otherwise go on with another site's figures.
type vhostRows struct {
	mu    sync.Mutex
	names []string // by number less one; "" where a vhost was removed
}

// assign gives the numbers in use, in order, and their vhosts. A new vhost takes the lowest that is free.
func (r *vhostRows) assign(current []*vhost.Vhost) (rows []uint32, vhosts []*vhost.Vhost) {
	r.mu.Lock()
	defer r.mu.Unlock()
	unplaced := make(map[string]*vhost.Vhost, len(current))
	for _, v := range current {
		unplaced[v.Name] = v
	}
	placed := make([]*vhost.Vhost, max(len(r.names), len(current)))
	for i, name := range r.names {
		placed[i] = unplaced[name]
		delete(unplaced, name)
	}
	for _, v := range current {
		if unplaced[v.Name] != nil {
			placed[slices.Index(placed, nil)] = v
		}
	}
	r.names = make([]string, len(placed))
	for i, v := range placed {
		if v != nil {
			r.names[i], rows, vhosts = v.Name, append(rows, uint32(i+1)), append(vhosts, v)
		}
	}
	return rows, vhosts
}
