package purge

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync"
	"time"

	"tiercache/ring/gossip"
)

// maxForgotten bounds the forgotten members that are passed on to nodes which were away.
const maxForgotten = 128

// forgottenMember is an operator's word that a member will not come back. It says nothing of a later return.
type forgottenMember struct {
	Name     string    `json:"name"`
	Instance string    `json:"instance,omitempty"`
	Call     uint64    `json:"call,string"` // tells a second forget from the first one's echo
	At       time.Time `json:"at,omitzero"`
}

// forgottenNews is a forgottenMember between nodes, with an age in place of its time.
type forgottenNews struct {
	forgottenMember
	Age int64 `json:"age"`
}

type forgetRequest struct {
	To        string          `json:"to"`
	Forgotten []forgottenNews `json:"forgotten"`
}

// Forgetting is the outcome of Forget.
type Forgetting struct {
	Node    string
	Nodes   []Acknowledgement
	Partial bool `json:"-"` // some node has not acknowledged
}

// Acknowledgement says whether a node has forgotten the member, durably.
type Acknowledgement struct {
	Name, Role string
	Acked      bool
}

// Forget removes a member that is not running from every node. Those that it does not
// reach hear of it in an exchange. An error is a *Refusal, or says that the journal has failed.
func (s *Service) Forget(ctx context.Context, name string) (Forgetting, error) {
	m, err := s.forgettable(name)
	if err != nil {
		return Forgetting{}, err
	}
	news := []forgottenNews{{forgottenMember: forgottenMember{Name: name, Instance: m.Instance, Call: rand.Uint64()}}}
	if err := s.takeForgotten(news); err != nil {
		return Forgetting{}, err
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), s.env.Timeout)
	defer cancel()
	members := s.expectedMembers()
	outcome := Forgetting{Node: name, Nodes: make([]Acknowledgement, len(members))}
	var asking sync.WaitGroup
	for i, m := range members {
		outcome.Nodes[i] = Acknowledgement{m.Name, m.Role, m.Self}
		if !m.Self && m.State == gossip.Alive {
			asking.Go(func() {
				_, err := post[struct{}](ctx, s, m, forgetPath, forgetRequest{m.Name, news})
				outcome.Nodes[i].Acked = err == nil
			})
		}
	}
	asking.Wait()
	outcome.Partial = slices.ContainsFunc(outcome.Nodes, func(n Acknowledgement) bool { return !n.Acked })
	return outcome, nil
}

// forgettable accepts a name of which anything is left: in the view, in a standby's slot, or in the memory of peers.
func (s *Service) forgettable(name string) (gossip.Member, error) {
	alive := &Refusal{Status: http.StatusConflict, Reason: fmt.Sprintf("%q is alive; stop it, or wait until it counts as failed", name)}
	unknown := &Refusal{Status: http.StatusNotFound, Reason: fmt.Sprintf("no member is named %q, or it is forgotten already", name)}
	switch {
	case name == "":
		return gossip.Member{}, &Refusal{Status: http.StatusBadRequest, Reason: "node= must name a failed member"}
	case name == s.env.Name:
		return gossip.Member{}, alive
	case s.env.Peers == nil:
		return gossip.Member{}, unknown
	}
	view := s.rememberPeers()
	m, listed := view.Member(name)
	switch {
	case listed && m.State == gossip.Alive:
		return m, alive
	case listed, s.remembers(name, view), slices.ContainsFunc(view.Members, func(m gossip.Member) bool { return m.Slot == name }):
		return m, nil
	}
	return m, unknown
}

// remembers reports whether this start or the next would wait for a member.
func (s *Service) remembers(name string, view *gossip.View) bool {
	if !s.journal.caughtUp.Load() {
		return slices.Contains(s.assess(view).awaited, name)
	}
	return slices.ContainsFunc(s.journal.readState().Peers, func(p knownPeer) bool { return p.Name == name && !p.Left })
}

func (s *Service) handleForget(_ context.Context, r *forgetRequest) (struct{}, error) {
	if r.To != s.env.Name {
		return struct{}{}, fmt.Errorf("this node is %s", s.env.Name)
	}
	return struct{}{}, s.takeForgotten(r.Forgotten)
}

// takeForgotten saves what is new, and puts it in force.
func (s *Service) takeForgotten(news []forgottenNews) error {
	known := s.journal.readState().ForgottenMembers
	sameCall := func(a, b forgottenMember) bool { return a.Call == b.Call }
	if slices.EqualFunc(known, s.withNews(known, news), sameCall) {
		return nil
	}
	err := s.journal.update(func(saved *state) {
		saved.ForgottenMembers = s.withNews(saved.ForgottenMembers, news)
		known = saved.ForgottenMembers
	})
	s.tellGossip(known)
	s.rememberPeers()
	return err
}

// withNews keeps the latest forget of each name, newest first, for as long as a node may be away.
func (s *Service) withNews(known []forgottenMember, news []forgottenNews) []forgottenMember {
	all := slices.Clone(known)
	for _, n := range news {
		if !slices.ContainsFunc(known, func(f forgottenMember) bool { return f.Call == n.Call }) {
			n.At = ago(n.Age)
			all = append(all, n.forgottenMember)
		}
	}
	slices.SortStableFunc(all, func(a, b forgottenMember) int { return b.At.Compare(a.At) })
	named := map[string]bool{}
	all = slices.DeleteFunc(all, func(f forgottenMember) bool {
		superseded := named[f.Name]
		named[f.Name] = true
		return superseded || time.Since(f.At) > max(s.journal.retention, s.env.ForgetAfter)
	})
	return all[:min(len(all), maxForgotten)]
}

func (s *Service) tellGossip(forgotten []forgottenMember) {
	for _, f := range forgotten {
		s.env.Peers.Forget(f.Name, f.Instance, f.At)
	}
}

func newsOf(forgotten []forgottenMember) (news []forgottenNews) {
	for _, f := range forgotten {
		age := time.Since(f.At).Milliseconds()
		f.At = time.Time{}
		news = append(news, forgottenNews{f, age})
	}
	return news
}
