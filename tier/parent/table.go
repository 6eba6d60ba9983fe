package parent

import (
	"time"

	"tiercache/ring/gossip"
)

// table is a View with a peer for each parent that can be asked. It is immutable.
type table struct {
	view    *gossip.View
	self    gossip.Member
	peers   map[string]*peer // live parents other than this node, by name
	reserve []*peer          // those that are starting or draining
	history history
}

// current returns the table of the newest View, so that no request depends on
// when follow gets to run.
func (p *Parents) current() *table {
	if t := p.table.Load(); t.view == p.cluster.View() {
		return t
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	t := p.table.Load()
	if view := p.cluster.View(); t.view != view && p.ctx.Err() == nil {
		t = p.nextTable(t, view)
		p.table.Store(t)
	}
	return t
}

// follow keeps the table current while there are no requests.
func (p *Parents) follow() {
	defer close(p.done)
	for {
		changed := p.cluster.Changed()
		p.current()
		select {
		case <-changed:
		case <-p.ctx.Done():
			return
		}
	}
}

func (p *Parents) nextTable(old *table, view *gossip.View) *table {
	t := &table{view: view, self: view.Self(), peers: map[string]*peer{}}
	for _, m := range view.Members {
		if m.Self || m.Role != gossip.RoleParent || m.State != gossip.Alive || m.Incompatible {
			continue
		}
		peer := old.peers[m.Name]
		if peer == nil || peer.instance != m.Instance {
			peer = p.newPeer(m)
		}
		t.peers[m.Name] = peer
		peer.draining.Store(!m.Serving)
		if !m.Serving {
			t.reserve = append(t.reserve, peer)
		}
	}
	for name, peer := range old.peers {
		if t.peers[name] != peer {
			if m, _ := view.Member(name); m.State == gossip.Left {
				peer.draining.Store(true)
			}
			peer.retire()
			p.missed.noteGone(name, time.Now())
		}
	}
	t.keepSlowWithinBound(p.timing.now())
	if t.self.Role == gossip.RoleParent {
		t.history = old.history.next(old.view, view, time.Now())
	}
	return t
}
