package tier

import (
	"fmt"
	"strings"
	"time"

	"github.com/zeebo/xxh3"

	"tiercache/tier/header"
	"tiercache/tier/purge"
	"tiercache/tier/ttl"
)

// Inspection is what this node holds for one URL.
type Inspection struct {
	Key      string // the vhost and the key's URL
	Owner    string // the parent that owns it; "" without a cluster
	At       time.Time
	Variants []Variant
}

// Variant describes one stored copy.
type Variant struct {
	Member  string // what sets it apart: Host, POST body, variant slot
	Version uint64
	Status  int
	Size    int64
	Header  header.List
	Tags    []string

	Disk    int // -1 when it is in RAM alone
	Path    string
	Inline  bool
	Partial bool // stored part by part
	Unsized bool // it came without Content-Length

	Validated, Expires, LastServed time.Time // LastServed is zero when not remembered
	TTL                            time.Duration
	By                             ttl.Source

	Purged, Expired bool // marked by those commands
	Gone            bool // hard-purged and about to be deleted, or not trusted since the restart
	Readers         int
	Updating        bool
}

// Inspect looks up a URL given as [http[s]://]host/path[?query], without counting as a hit.
func (t *Tier) Inspect(url string) (Inspection, error) {
	if scheme, rest, found := strings.Cut(url, "://"); found && !strings.Contains(scheme, "/") {
		url = rest
	}
	host, path, _ := strings.Cut(url, "/")
	v := t.env.Router.routes.Load().find(host)
	if v == nil || host == "" {
		return Inspection{}, fmt.Errorf("no vhost takes the host %q", host)
	}
	found := Inspection{At: t.now(), Key: string(v.Key.AppendURL([]byte(v.Name), "/"+path))}
	if t.env.Parents != nil {
		found.Owner, _ = t.env.Parents.Owner(xxh3.HashString(found.Key))
	}
	now, floor, position := found.At.UnixMilli(), t.fences.SweptUpTo(), t.fences.Position()
	for _, stored := range t.env.Store.Members(found.Key) {
		e := entry{object: stored.Object, marks: stored.Marks}
		if !e.decode(stored.Meta) {
			continue
		}
		remains := e.apply(t.fences.Check(found.Key, stored.Tags, max(stored.Position, floor), position), now)
		variant := t.describeVariant(&e)
		variant.Disk, variant.Path, variant.Gone = stored.Disk, stored.Path, !remains || !t.env.Purge.Trusts(stored.Position)
		found.Variants = append(found.Variants, variant)
	}
	return found, nil
}

func (t *Tier) describeVariant(e *entry) Variant {
	o := e.object
	first := o.Key
	first.Member, _, _ = strings.Cut(first.Member, "#")
	v := Variant{
		Member: o.Key.Member, Version: o.Version, Status: e.status, Size: o.Size, Header: header.FromBlock(e.lines), Tags: o.Tags,
		Inline: e.inline(), Partial: e.partSize > 0, Unsized: e.unsized,
		Validated: time.UnixMilli(o.Validated), Expires: time.UnixMilli(max(e.life.Expires, e.heldUntil)), TTL: e.life.TTL, By: e.life.By,
		Purged: e.marks&purge.Purged != 0, Expired: e.marks&purge.Expired != 0,
		Readers:  int(t.activity.readersOf(o.Version).Load()),
		Updating: t.fills.running(fillID{key: first, variant: e.variant}),
	}
	if e.invalidated() {
		if v.Expires = t.now(); e.marks&purge.ServedStale != 0 {
			v.Expires = time.UnixMilli(e.heldUntil)
		}
	}
	if served := t.activity.lastServed(o.Version); served != 0 {
		v.LastServed = time.Unix(served, 0)
	}
	return v
}
