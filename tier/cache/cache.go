// Package cache is the request path's only way to the store and the purge fences.
// It may change what is stored, and it owns the markers of keys that have no entry.
//
// Purges are safe because of an order that is kept here and nowhere else. A look-up
// reads TrustedFrom, Position and SweptUpTo, and only then the store. An entry is stored
// or renewed only inside Fences.Commit, with the position of the look-up that led to it.
package cache

import (
	"context"
	"time"

	"tiercache/store"
	"tiercache/tier/message"
	"tiercache/tier/peerproto"
	"tiercache/tier/purge"
)

// Cache is a node's entries.
type Cache struct {
	store  *store.Store
	purge  *purge.Service
	fences *purge.Fences
	now    func() time.Time

	Markers  Markers
	Activity Activity
}

// New returns the cache over a store.
func New(s *store.Store, p *purge.Service, now func() time.Time) *Cache {
	return &Cache{store: s, purge: p, fences: p.Fences(), now: now}
}

// CatchUp takes the invalidations that a peer has and this node lacks. The race: a purge reaches
// the child first, the child refills from us, and we send the old content, which it then keeps.
func (c *Cache) CatchUp(peer *peerproto.Request) message.PeerSync {
	switch {
	case peer.Seen == "":
		return message.NothingListed
	case c.purge.TakeAttachment(peer.Seen, peer.Purges), c.purge.CatchUp(context.Background(), peer.From, peer.Seen):
		return message.CaughtUp
	}
	return message.Behind
}

// PurgedBetween reports whether an invalidation named an object after one position and up to another, or may have.
func (c *Cache) PurgedBetween(group string, tags []string, after, upTo uint64) bool {
	return !c.purge.Trusts(after) || c.fences.Check(group, tags, after, upTo) != purge.Effect{}
}

// PurgedFor is PurgedBetween for a request's key, as the node that sent it would see it.
func (c *Cache) PurgedFor(q *message.Query, tags []string, after, upTo uint64) bool {
	return q.Peer.OtherPurges && after < min(upTo, c.purge.LatestJournalled()) || c.PurgedBetween(q.Key.Group, tags, after, upTo)
}

// Emergency reports whether the node is too short of memory to fetch or to read its disks.
func (c *Cache) Emergency() bool { return c.store.Emergency() }

// InRAM reports whether an object can be served without a disk.
func (c *Cache) InRAM(o *store.Object) bool { return c.store.InRAM(o.Key) }

// MaxObjectSize is the largest body that is stored whole.
func (c *Cache) MaxObjectSize() int64 { return c.store.MaxObjectSize() }

// NewVersion returns the number that ties a new object to its chunks.
func (c *Cache) NewVersion() uint64 { return c.store.NewVersion() }
