package cache

import (
	"hash/maphash"

	"tiercache/tier/object"
	"tiercache/tier/purge"
)

// Member is one entry of a URL, as an operator sees it.
type Member struct {
	object.Entry
	Disk       int // -1 when it is in RAM alone
	Path       string
	Gone       bool // hard-purged and about to be deleted
	Readers    int
	MarkedAt   int64 // of its last purge or expire, in Unix milliseconds; 0 when not remembered
	LastServed int64 // Unix seconds; 0 when not remembered
}

// Members lists the entries of a key group, without counting as hits.
func (c *Cache) Members(group string, now int64) []Member {
	var members []Member
	swept, position := c.fences.SweptUpTo(), c.fences.Position()
	for _, stored := range c.store.Members(group) {
		e := object.Entry{Object: stored.Object, Marks: stored.Marks}
		if !e.Decode(stored.Meta) {
			continue
		}
		remains := e.Apply(c.fences.CheckStored(group, stored.Tags, max(stored.Position, swept), position), now)
		if !c.purge.Trusts(stored.Position) {
			e.Apply(purge.Effect{Marks: purge.Expired}, now)
		}
		members = append(members, Member{
			Entry: e, Disk: stored.Disk, Path: stored.Path, Gone: !remains, MarkedAt: c.fences.MarkedAt(group, stored.Tags, stored.Position),
			Readers: int(c.Activity.Readers(stored.Version).Load()), LastServed: c.Activity.lastServed(stored.Version),
		})
	}
	return members
}

// Failure is a failed fetch that some requests for a key group are still given; nil without one.
func (c *Cache) Failure(group string, now int64) *CachedFailure {
	hash := maphash.String(markerSeed, group)
	for i := range c.Markers.slots {
		m := c.Markers.slots[i].Load()
		if m != nil && m.group == hash && now < m.Until && !m.StandsIn && !c.PurgedBetween(group, nil, m.position, c.fences.Position()) {
			return &m.CachedFailure
		}
	}
	return nil
}
