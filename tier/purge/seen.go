package purge

import (
	"context"
	"strconv"
	"strings"
	"time"

	"tiercache/ring/gossip"
)

const (
	// maxListed keeps the list within a request head. A longer one is sent as seenMany.
	maxListed = 128
	seenMany  = "many"
	meantFor  = "@"
	// catchUpTimeout is how long a fill waits for its node to catch up before it goes to the origin.
	catchUpTimeout = 500 * time.Millisecond
	supplyInterval = 100 * time.Millisecond
)

// Unconfirmed lists what this node has seen and a parent's instance is not known to have, as issuer:number
// pairs, with the position to pass to Confirm. A list that leaves out what the instance has confirmed
// begins with @instance, since another process may have taken its address. It is "" before the first purge.
func (s *Service) Unconfirmed(instance string) (list string, position uint64) {
	var since uint64
	var words []string
	if confirmed, found := s.confirmed.Load(instance); found {
		since = confirmed.(uint64)
		if since >= s.journal.latest.Load() {
			return meantFor + instance, since
		}
		words = append(words, meantFor+instance)
	}
	vector, position := s.journal.vector(since)
	if len(vector) > maxListed {
		return seenMany, position
	}
	for _, p := range vector {
		words = append(words, strconv.FormatUint(p.Issuer, 16)+":"+strconv.FormatUint(p.Seq, 10))
	}
	return strings.Join(words, " "), position
}

// Confirm notes that an instance has all that Unconfirmed listed.
func (s *Service) Confirm(instance string, position uint64) {
	if s.confirmedBy(instance) < position {
		s.confirmed.Store(instance, position)
	}
}

func (s *Service) confirmedBy(instance string) uint64 {
	confirmed, _ := s.confirmed.Load(instance)
	position, _ := confirmed.(uint64)
	return position
}

// Supply starts to give a parent what it has not confirmed. It may be unable to call us and ask.
func (s *Service) Supply(name string) {
	m, known := s.env.Peers.View().Member(name)
	if !known {
		return
	}
	l, now := s.linkTo(name), time.Now().UnixMilli()
	if last := l.supplied.Load(); now-last >= supplyInterval.Milliseconds() && l.supplied.CompareAndSwap(last, now) {
		s.exchangeWith(m)
	}
}

// shortenList confirms what an exchange has shown a peer to have, if fills could not list the rest.
func (s *Service) shortenList(m gossip.Member, theirs []progress) error {
	if list, _ := s.Unconfirmed(m.Instance); list != seenMany {
		return nil
	}
	// A vector says what is journalled. The reply to a push, even an empty one, says that it is in force.
	_, err := s.pushPage(m, page{}, 0)
	if err == nil {
		s.Confirm(m.Instance, s.journal.coveredBy(theirs))
	}
	return err
}

// pairsIn takes a list's address off. What was meant for another process says too little.
func (s *Service) pairsIn(list string) string {
	addressed, found := strings.CutPrefix(list, meantFor)
	if !found {
		return list
	}
	instance, pairs, _ := strings.Cut(addressed, " ")
	if instance != s.instance {
		return seenMany
	}
	return pairs
}

// CatchUp reports whether everything in a peer's list is in force here, fetching it from that
// peer if need be. It keeps neither string, and takes no lock for a list with no pairs.
func (s *Service) CatchUp(ctx context.Context, from, list string) bool {
	list = s.pairsIn(list)
	if s.hasAll(list) {
		return true
	}
	from = strings.Clone(from)
	m, known := s.env.Peers.View().Member(from)
	if !known {
		return false
	}
	l := s.linkTo(from)
	if l.unreachable() {
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, catchUpTimeout)
	defer cancel()
	// The first exchange may have begun before the peer had what it lists.
	for round := range 2 {
		before := l.exchanges.Load()
		select {
		case <-s.exchangeWith(m):
		case <-ctx.Done():
			l.failed.Store(time.Now().UnixMilli())
			return s.hasAll(list) // the peer may have pushed it meanwhile
		}
		if s.hasAll(list) || list == seenMany && round == 1 && l.exchanges.Load() > before {
			return true
		}
	}
	return false
}

// unreachable spares fills the wait while the peer is known not to answer.
func (l *link) unreachable() bool {
	return time.Now().UnixMilli()-l.failed.Load() < exchangeInterval.Milliseconds()
}

func (s *Service) hasAll(list string) bool {
	for pair := range strings.FieldsSeq(list) {
		name, number, _ := strings.Cut(pair, ":")
		issuer, badName := strconv.ParseUint(name, 16, 64)
		seq, badNumber := strconv.ParseUint(number, 10, 64)
		if badName != nil || badNumber != nil || s.inForce(issuer) < seq {
			return false
		}
	}
	return true
}
