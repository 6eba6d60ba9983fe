package purge

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"tiercache/ring/gossip"
)

const (
	pushRetry = 50 * time.Millisecond
	// replyMargin is how long before the call's deadline a peer stops waiting for its count.
	replyMargin = 100 * time.Millisecond
)

// link is this node's dealings with one peer. One push is under way at a time, and
// carries all that was issued during the last: under load, calls share messages and syncs.
type link struct {
	name      string
	until     milestone     // that its calls wait for
	exchanges atomic.Uint64 // that took all the peer had
	compared  atomic.Int64  // when we last had all that it had
	hasMore   atomic.Bool   // it has entries that we have yet to fetch
	failed    atomic.Int64  // when catching up from it last timed out
	supplied  atomic.Int64  // when a fill last showed that it lacks something

	mu         sync.Mutex
	waiting    []*delivery // one for each call under way
	pushing    bool
	async      *link         // see laneTo
	exchanging chan struct{} // closed when the exchange under way ends; nil without one
}

// delivery is a call that waits for one peer.
type delivery struct {
	span
	acked   chan struct{}
	count   count
	counted uint64 // the last entry in count
}

func (s *Service) linkTo(name string) *link {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.links[name] == nil {
		s.links[name] = &link{name: name}
	}
	return s.links[name]
}

// deliver waits for one peer to acknowledge and count. It reports whether the peer left the cluster instead.
func (s *Service) deliver(ctx context.Context, m gossip.Member, issued span, until milestone, node *NodeReport) (left bool) {
	l, d := s.laneTo(m.Name, until), &delivery{span: issued, acked: make(chan struct{}), counted: issued.First - 1}
	l.mu.Lock()
	l.waiting = append(l.waiting, d)
	if !l.pushing {
		l.pushing = s.background(func() { s.pushLoop(l) })
	}
	l.mu.Unlock()
	defer l.withdraw(d)
	for !node.Acked {
		changed := s.env.Peers.Changed()
		m, _ = s.env.Peers.View().Member(m.Name)
		if m.State != gossip.Alive {
			return m.State == gossip.Left
		}
		select {
		case <-d.acked:
			node.Acked = true
		case <-changed:
		case <-ctx.Done():
			return false
		}
	}
	if until == acknowledged {
		return false
	}
	d.count.Counting = d.count.Counting || d.counted != d.Last
	if d.count.Counting {
		deadline, _ := ctx.Deadline()
		if final, err := post[count](ctx, s, m, countPath, countRequest{issued, (time.Until(deadline) - replyMargin).Milliseconds()}); err == nil {
			d.count = final
		}
	}
	node.setCount(d.count)
	return false
}

func (l *link) withdraw(d *delivery) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.waiting = slices.DeleteFunc(l.waiting, func(other *delivery) bool { return other == d })
}

// pushLoop runs while calls wait for the peer. What it leaves undone, the regular exchange does.
func (s *Service) pushLoop(l *link) {
	var resume progress // where the peer stands, while that is before what any call waits for
	for {
		from, wanted := l.earliestWanted()
		if !wanted {
			return
		}
		if resume.Issuer == from.Issuer {
			from.Seq = min(from.Seq, resume.Seq)
		}
		m, _ := s.env.Peers.View().Member(l.name)
		reply, err := s.pushOwn(m, from, l.until)
		if err == nil {
			resume = progress{from.Issuer, reply.Has}
		}
		if err != nil || !l.settle(from.Issuer, reply) && reply.Has == from.Seq {
			sleep(s.ctx, pushRetry)
			if s.ctx.Err() != nil {
				return
			}
		}
	}
}

// earliestWanted returns the entry after which calls wait, of the latest call's issuer. With none waiting, it ends the pushing.
func (l *link) earliestWanted() (from progress, wanted bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, d := range l.waiting {
		if d.Issuer != from.Issuer || d.counted < from.Seq {
			from = progress{d.Issuer, d.counted}
		}
	}
	l.pushing = len(l.waiting) > 0
	return from, l.pushing
}

// settle gives a reply's counts to the calls that wait, and reports whether it ended any wait.
func (l *link) settle(issuer uint64, reply pushReply) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	before := len(l.waiting)
	l.waiting = slices.DeleteFunc(l.waiting, func(d *delivery) bool {
		if d.Issuer != issuer {
			return false
		}
		for d.counted < d.Last && d.counted+1 >= reply.First && d.counted+1-reply.First < uint64(len(reply.Counts)) {
			d.counted++
			d.count.add(reply.Counts[d.counted-reply.First])
		}
		if reply.Has < d.Last {
			return false
		}
		close(d.acked)
		return true
	})
	return len(l.waiting) < before
}

// pushOwn sends a peer one page of this node's own entries, those after from.
func (s *Service) pushOwn(m gossip.Member, from progress, until milestone) (pushReply, error) {
	p, err := s.journal.missing([]progress{from}, from.Issuer)
	if err != nil {
		return pushReply{}, err
	}
	if until == acknowledged {
		return s.pushUncounted(m, p, from.Issuer)
	}
	return s.pushPage(m, p, from.Issuer)
}

func (s *Service) pushPage(m gossip.Member, p page, issuer uint64) (pushReply, error) {
	p.Now, p.Starting = s.env.Now().UnixMilli(), !s.startUp.informed.Load()
	ctx, cancel := context.WithTimeout(s.ctx, s.env.Timeout)
	defer cancel()
	return post[pushReply](ctx, s, m, pushPath, pushRequest{To: m.Name, Issuer: issuer, page: p})
}

func sleep(ctx context.Context, d time.Duration) {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-ctx.Done():
	}
}
