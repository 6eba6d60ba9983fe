package purge

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"tiercache/ring/gossip"
	"tiercache/store/varint"
)

const (
	exchangeInterval = time.Second
	exchangeTimeout  = 2 * time.Second // for each message
	maxExchanges     = 32              // under way at once
	// maxPages ends an exchange with a peer that is given entries as fast as it can pass them on.
	maxPages = 1024
)

// errWithheld means that a peer's journal file was pruned or damaged under it. We have not caught up.
var errWithheld = errors.New("the peer did not send all the purges that it has seen")

// receive puts a page in force, and returns its entries and a channel that closes once the new ones are swept.
func (s *Service) receive(p *page) ([]entry, <-chan struct{}, error) {
	now := s.env.Now().UnixMilli()
	entries := make([]entry, len(p.Entries))
	for i, encoded := range p.Entries {
		if err := entries[i].decode(encoded); err != nil {
			return nil, nil, err
		}
		entries[i].shift(now - p.Now)
	}
	forgotten, outdated := uint64(0), false
	if len(p.Pruned) > 0 {
		forgotten, outdated = s.journal.readState().Forgotten, !p.Starting && !s.hasCompany(s.env.Peers.View())
	}
	s.order.Lock()
	records := s.newRecords(p.Pruned, forgotten, entries)
	s.makeUpForPruned(records, outdated)
	b, err := s.enact(records)
	s.order.Unlock()
	if err != nil {
		return nil, nil, err
	}
	go s.sweep(b)
	if len(records) > 0 && !records[len(records)-1].reset {
		s.counters.lag.Store(max(now-records[len(records)-1].issued, 0))
	}
	return entries, b.done, nil
}

// newRecords picks what the journal lacks and can take without leaving a gap.
func (s *Service) newRecords(prunedUpTo []progress, forgotten uint64, entries []entry) []*journalRecord {
	var records []*journalRecord
	taken := map[uint64]uint64{}
	seen := func(issuer uint64) uint64 { return max(taken[issuer], s.journal.seen(issuer)) }
	for _, pruned := range prunedUpTo {
		if had := seen(pruned.Issuer); pruned.Seq > had {
			r := &journalRecord{entry: entry{entryID: entryID{pruned.Issuer, pruned.Seq}, command: HardPurge}, reset: true}
			r.void = had == 0 && pruned.Issuer <= forgotten
			records, taken[pruned.Issuer] = append(records, r), pruned.Seq
		}
	}
	for _, e := range entries {
		if e.seq == seen(e.issuer)+1 {
			records, taken[e.issuer] = append(records, &journalRecord{entry: e}), e.seq
		}
	}
	return records
}

// makeUpForPruned decides what comes of purges that can no longer be had. A node that is outdated by itself
// drops everything. One of a working cluster only doubts it, since all its peers must do the same. It needs order.
func (s *Service) makeUpForPruned(records []*journalRecord, outdated bool) {
	const missed = "the peers no longer have some purges that this node has not seen; "
	switch {
	case !slices.ContainsFunc(records, func(r *journalRecord) bool { return r.reset && !r.void }):
	case outdated:
		s.env.Log.Warn().Msg(missed + "dropping all that was stored")
	default:
		s.env.Log.Warn().Msg(missed + "revalidating all that was stored")
		// The records move the position on. Were it moved now, a fill that does not list them yet
		// could have an old entry confirmed by a parent that lacks them too, and be trusted.
		s.warnUnsavedState(s.journal.doubt(s.fences.Position() + 1))
		for _, r := range records {
			r.void = r.void || r.reset
		}
	}
}

// inForce is the number up to which an issuer's entries are journalled and activated.
func (s *Service) inForce(issuer uint64) uint64 {
	s.order.RLock()
	defer s.order.RUnlock()
	return s.journal.seen(issuer)
}

// vectorInForce waits for whoever has journalled an entry to activate it too.
func (s *Service) vectorInForce() []progress {
	s.order.RLock()
	defer s.order.RUnlock()
	vector, _ := s.journal.vector(0)
	return vector
}

// exchangeLoop compares vectors with a random live peer every second, with a failed
// one too, in case it is we who are cut off, and with any peer that joins or returns.
func (s *Service) exchangeLoop() {
	tick := time.NewTicker(exchangeInterval)
	defer tick.Stop()
	slots := make(chan struct{}, maxExchanges)
	begin := func(m gossip.Member) {
		select {
		case slots <- struct{}{}:
			s.background(func() { <-s.exchangeWith(m); <-slots })
		default:
		}
	}
	before := new(gossip.View)
	for {
		changed, view := s.env.Peers.Changed(), s.env.Peers.View()
		if view != before {
			for _, m := range peersIn(view, gossip.Alive) {
				if was, _ := before.Member(m.Name); was.Instance != m.Instance || was.State != gossip.Alive {
					begin(m)
				}
			}
			s.releaseDeparted(view)
			s.rememberPeers()
			before = view
		}
		select {
		case <-changed:
		case <-tick.C:
			for _, state := range [...]gossip.State{gossip.Alive, gossip.Failed} {
				if peers := peersIn(view, state); len(peers) > 0 {
					begin(peers[rand.IntN(len(peers))])
				}
			}
		case <-s.ctx.Done():
			return
		}
	}
}

func peersIn(view *gossip.View, state gossip.State) []gossip.Member {
	return slices.DeleteFunc(slices.Clone(view.Members), func(m gossip.Member) bool { return m.Self || m.State != state })
}

// exchangeWith starts an exchange with a peer unless one is under way. The channel closes when that one ends.
func (s *Service) exchangeWith(m gossip.Member) <-chan struct{} {
	l := s.linkTo(m.Name)
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.exchanging != nil {
		return l.exchanging
	}
	done := make(chan struct{})
	started := s.background(func() {
		if err := s.exchange(m); err != nil {
			s.env.Log.Debug().Err(err).Str("peer", m.Name).Msg("cannot compare purges")
		}
		l.mu.Lock()
		defer l.mu.Unlock()
		l.exchanging = nil
		close(done)
	})
	l.exchanging = done
	if !started {
		close(done)
	}
	return done
}

// exchange takes what a peer has and we lack, then gives it what it lacks. Either side can
// begin it, so it also mends a cut that lets connections through in one direction only.
func (s *Service) exchange(m gossip.Member) error {
	request := exchangeRequest{Name: s.env.Name, Instance: s.instance}
	l := s.linkTo(m.Name)
	var first, reply exchangeReply
	var t testimony
	for pages := 0; pages == 0 || !reply.Same && (pages == 1 || reply.More); pages++ {
		request.standing = s.standingTowards(m.Name, m.Instance)
		vector, _ := s.journal.vector(0)
		request.Digest = digest(vector)
		if pages > 0 {
			request.Listed, request.Vector = true, vector
		}
		ctx, cancel := context.WithTimeout(s.ctx, exchangeTimeout)
		var err error
		reply, err = post[exchangeReply](ctx, s, m, exchangePath, request)
		cancel()
		if err != nil {
			return err
		}
		if pages == 0 {
			first, t = reply, s.meet(&reply.standing)
		}
		if reply.More {
			l.hasMore.Store(true)
		}
		if len(reply.Entries)+len(reply.Pruned) > 0 {
			_, _, err = s.receive(&reply.page)
		}
		if err != nil || pages == maxPages {
			return err
		}
		if reply.Same {
			reply.Vector = vector
		}
	}
	vector := s.vectorInForce()
	if !covers(vector, reply.Vector) {
		l.hasMore.Store(false)
		return errWithheld
	}
	l.exchanges.Add(1)
	s.comparedWith(m.Name, &first.standing, t)
	if !reply.Same && !covers(reply.Vector, vector) {
		if err := s.supply(m, reply.Vector); err != nil {
			return err
		}
	}
	return s.shortenList(m, reply.Vector)
}

// supply pushes a peer what it lacks.
func (s *Service) supply(m gossip.Member, theirs []progress) error {
	for range maxPages {
		p, err := s.journal.missing(theirs, 0)
		if err != nil || len(p.Entries)+len(p.Pruned) == 0 {
			return err
		}
		if _, err := s.pushPage(m, p, 0); err != nil || !p.More {
			return err
		}
		// Later places in a vector override earlier ones.
		theirs = append(theirs, p.reaches()...)
	}
	return nil
}

// reaches lists how far a page takes each of its issuers.
func (p *page) reaches() []progress {
	last := map[uint64]uint64{}
	for _, pruned := range p.Pruned {
		last[pruned.Issuer] = pruned.Seq
	}
	for _, encoded := range p.Entries {
		d := varint.Reader{Rest: encoded}
		issuer := d.Uint()
		last[issuer] = d.Uint()
	}
	var vector []progress
	for issuer, seq := range last {
		vector = append(vector, progress{issuer, seq})
	}
	return vector
}

// covers reports whether one vector has all that another has.
func covers(one, other []progress) bool {
	has := map[uint64]uint64{}
	for _, p := range one {
		has[p.Issuer] = p.Seq
	}
	return !slices.ContainsFunc(other, func(p progress) bool { return has[p.Issuer] < p.Seq })
}
