package purge

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"sync"
	"time"

	"tiercache/ring/gossip"
)

// Report is the outcome of a call. Count and Size are summed over the nodes.
type Report struct {
	Count int64
	Size  int64
	Time  int64 // milliseconds
	Nodes []NodeReport
	// Incomplete says that some node was still counting. The invalidation is in force there all the same.
	Incomplete bool `json:",omitempty"`

	Partial    bool `json:"-"` // some node has not acknowledged
	HTTPStatus int  `json:"-"`

	issued span
}

// NodeReport is one node's part of a Report.
type NodeReport struct {
	Name, Role  string
	Acked       bool // in force, and journalled durably
	Count, Size int64
	Incomplete  bool `json:",omitempty"`
}

// span is some consecutive entries of one issuer.
type span struct {
	Issuer uint64 `json:"issuer,string"`
	First  uint64 `json:"first"`
	Last   uint64 `json:"last"`
}

// count is what some entries have marked on one node.
type count struct {
	Count    int64 `json:"count,omitempty"`
	Size     int64 `json:"size,omitempty"`
	Counting bool  `json:"counting,omitempty"`
}

func (c *count) add(other count) {
	*c = count{c.Count + other.Count, c.Size + other.Size, c.Counting || other.Counting}
}

// Invalidate carries out a call on every node. An error is a *Refusal, or says
// that the journal has failed; either way nothing has been applied.
func (s *Service) Invalidate(ctx context.Context, call Call) (Report, error) {
	began := time.Now()
	p, err := planCall(s.env.Sites, &call)
	if err != nil {
		return Report{}, err
	}
	// A caller that hangs up must not stop the push: the purge is in force here already.
	report, err := s.issue(context.WithoutCancel(ctx), p.entries, call.After)
	if err != nil {
		return Report{}, err
	}
	s.counters.calls.Add(1)
	report.Time, report.HTTPStatus = time.Since(began).Milliseconds(), http.StatusOK
	switch {
	case report.Partial:
		report.HTTPStatus = http.StatusAccepted
		s.counters.partial.Add(1)
	case report.Count == 0 && !report.Incomplete:
		report.HTTPStatus = p.noTargetStatus
	}
	return report, nil
}

func (s *Service) issue(ctx context.Context, entries []entry, after time.Duration) (Report, error) {
	return s.issueUntil(ctx, entries, after, counted)
}

// issueUntil numbers entries, puts them in force here, and waits for the other nodes while our own journal syncs.
func (s *Service) issueUntil(ctx context.Context, entries []entry, after time.Duration, until milestone) (Report, error) {
	ctx, cancel := context.WithTimeout(ctx, s.env.Timeout)
	defer cancel()
	b, issued, err := s.number(entries, after)
	if err != nil {
		return Report{}, err
	}
	members := s.expectedMembers()
	nodes, left := make([]NodeReport, len(members)), make([]bool, len(members))
	var asking sync.WaitGroup
	for i, m := range members {
		nodes[i] = NodeReport{Name: m.Name, Role: m.Role}
		if !m.Self && m.State == gossip.Alive {
			asking.Go(func() { left[i] = s.deliver(ctx, m, issued, until, &nodes[i]) })
		}
	}
	go s.sweep(b) // a slow disk must not keep the call waiting
	self := &nodes[slices.IndexFunc(members, func(m gossip.Member) bool { return m.Self })]
	self.Acked = s.journal.awaitDurable(ctx) == nil
	if until == counted {
		self.setCount(s.countOf(ctx, issued))
	}
	asking.Wait()

	report := Report{issued: issued}
	for i, node := range nodes {
		if !left[i] {
			report.Count, report.Size, report.Nodes = report.Count+node.Count, report.Size+node.Size, append(report.Nodes, node)
			report.Partial, report.Incomplete = report.Partial || !node.Acked, report.Incomplete || node.Incomplete
		}
	}
	return report, nil
}

func (n *NodeReport) setCount(c count) { n.Count, n.Size, n.Incomplete = c.Count, c.Size, c.Counting }

func (s *Service) number(entries []entry, after time.Duration) (*batch, span, error) {
	now := s.env.Now()
	s.order.Lock()
	defer s.order.Unlock()
	records := make([]*journalRecord, len(entries))
	for i, e := range entries {
		e.entryID, e.issued = entryID{s.issuer, s.issued + uint64(i) + 1}, now.UnixMilli()
		if e.command == ExpireAfter {
			e.deadline = now.Add(cmp.Or(after, defaultAfter)).UnixMilli()
		}
		records[i] = &journalRecord{entry: e}
	}
	b, err := s.enact(records)
	if err != nil {
		return nil, span{}, err
	}
	issued := span{s.issuer, s.issued + 1, s.issued + uint64(len(entries))}
	s.issued = issued.Last
	return b, issued, nil
}

// expectedMembers lists this node and those that have not said goodbye.
func (s *Service) expectedMembers() []gossip.Member {
	if s.env.Peers == nil {
		return []gossip.Member{{Name: s.env.Name, Role: s.env.Role, Self: true}}
	}
	view := s.env.Peers.View()
	return slices.DeleteFunc(slices.Concat(view.Members, s.unheardOf(view)), func(m gossip.Member) bool { return m.State == gossip.Left && !m.Self })
}

// countOf sums what some entries have marked here, waiting for their sweeps until ctx ends.
func (s *Service) countOf(ctx context.Context, entries span) (sum count) {
	for seq := entries.First; seq <= entries.Last && seq >= entries.First; seq++ {
		t := s.tallyOf(entryID{entries.Issuer, seq})
		if t == nil {
			continue
		}
		select {
		case <-t.done:
		case <-ctx.Done():
		}
		sum.add(t.read())
	}
	return sum
}

// tallyOf gives nil for an entry that had no effect here, or had it long ago.
func (s *Service) tallyOf(id entryID) *tally {
	s.mu.Lock()
	defer s.mu.Unlock()
	t, _ := s.tallies.get(id)
	return t
}

func (t *tally) read() (c count) {
	select {
	case <-t.done:
	default:
		c.Counting = true
	}
	c.Count, c.Size = t.count.Load(), t.size.Load()
	return c
}
