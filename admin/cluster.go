package admin

import (
	"net/http"

	"tiercache/ring/gossip"
)

// Cluster is the reply of /monitoring/cluster.
type Cluster struct {
	Members []Member `json:"members"`
	// Awaited are the members without whom the node that was asked cannot catch up with purges.
	Awaited []string `json:"awaited,omitempty"`
}

// Member is one node, as the node that was asked sees it.
type Member struct {
	Name           string  `json:"name"`
	Role           string  `json:"role"`
	State          string  `json:"state"` // alive or failed
	Address        string  `json:"address"`
	Share          float64 `json:"share"`
	Self           bool    `json:"self"`
	Serving        bool    `json:"serving"`
	Weight         float64 `json:"weight"`
	Standby        bool    `json:"standby"`
	Slot           string  `json:"seat"`
	Version        string  `json:"version"`
	SettingsDiffer bool    `json:"settings_differ"`
	Incompatible   bool    `json:"incompatible"`

	// PassedOver lists who avoids it: the node that was asked or, in an Overview, any.
	PassedOver []PassOver `json:"passed_over"`
}

// PassOver is one node's avoiding a live parent.
type PassOver struct {
	Parent string `json:"parent"`
	By     string `json:"by"`
	Reason string `json:"reason"`
	Vhost  string `json:"vhost"` // "" for all
}

func (s *Server) passOvers() []PassOver {
	all := []PassOver{}
	if s.env.Parents != nil {
		for _, p := range s.env.Parents.PassedOver() {
			all = append(all, PassOver{Parent: p.Parent, By: s.env.Name, Reason: string(p.Reason), Vhost: p.Vhost})
		}
	}
	return all
}

func passOversOf(name string, all []PassOver) []PassOver {
	own := []PassOver{}
	for _, p := range all {
		if p.Parent == name {
			own = append(own, p)
		}
	}
	return own
}

func (s *Server) cluster(*http.Request) reply {
	return jsonReply(http.StatusOK, Cluster{s.members(), s.env.Purge.Awaited()})
}

func (s *Server) forget(r *http.Request) reply {
	outcome, err := s.env.Purge.Forget(r.Context(), r.FormValue("node"))
	switch {
	case err != nil:
		refusal := refusalOf(err)
		return s.fail("forget", refusal.Status, refusal.Reason)
	case outcome.Partial:
		return enveloped(s, "forget", http.StatusAccepted, StatusPartial, outcome)
	}
	return enveloped(s, "forget", http.StatusOK, StatusOK, outcome)
}

// members leaves out the nodes that said goodbye: nobody expects them back.
func (s *Server) members() []Member {
	if s.env.Cluster == nil {
		return []Member{{
			Name: s.env.Name, Role: s.env.Role, State: gossip.Alive.String(), Share: 1, Self: true,
			Serving: s.env.Node.NotReady() == "", Weight: 1, Version: s.env.Version, PassedOver: []PassOver{},
		}}
	}
	var members []Member
	passOvers := s.passOvers()
	for _, m := range s.env.Cluster.View().Members {
		if m.State != gossip.Left {
			members = append(members, Member{
				Name: m.Name, Role: m.Role, State: m.State.String(), Address: m.Address, Share: m.Share, Self: m.Self,
				Serving: m.Serving, Weight: m.Weight, Standby: m.Standby, Slot: m.Slot, Version: m.Version,
				SettingsDiffer: m.SettingsDiffer, Incompatible: m.Incompatible, PassedOver: passOversOf(m.Name, passOvers),
			})
		}
	}
	return members
}
