package tier

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/zeebo/xxh3"

	"tiercache/tier/cache"
	"tiercache/tier/header"
	"tiercache/tier/message"
	"tiercache/tier/purge"
	"tiercache/tier/signing"
	"tiercache/tier/ttl"
	"tiercache/tier/watch"
)

// Inspection is what this node holds for one URL.
type Inspection struct {
	Key      string // the vhost and the key's URL
	Owner    string // the parent that owns it; "" without a cluster
	At       time.Time
	Variants []Variant

	Fetching    bool
	FailedUntil time.Time // until when a failed fetch is repeated to clients; zero without one

	NotStored   ttl.Reason // why its last response was not; ttl.Storable if it was, or that is forgotten
	NotStoredAt time.Time
}

// Variant describes one entry.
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
	v := t.env.Router.Routes().Find(host)
	if v == nil || host == "" {
		return Inspection{}, fmt.Errorf("no vhost takes the host %q", host)
	}
	found := Inspection{At: t.now(), Key: string(v.Key.AppendURL([]byte(v.Name), signing.WithoutToken("/"+path, v.TokenParam())))}
	found.NotStored, found.NotStoredAt = t.watch.Unstored.Last(found.Key)
	if t.env.Parents != nil {
		found.Owner, _ = t.env.Parents.Owner(xxh3.HashString(found.Key))
	}
	found.Fetching = t.fills.RunningFor(found.Key) // before the store is read, or a fill that ends meanwhile would show in neither
	if failure := t.cache.Failure(found.Key, found.At.UnixMilli()); failure != nil {
		found.FailedUntil = time.UnixMilli(failure.Until)
	}
	for _, member := range t.cache.Members(found.Key, found.At.UnixMilli()) {
		found.Variants = append(found.Variants, t.describeVariant(&member))
	}
	return found, nil
}

// Watch is what operators see of the requests.
func (t *Tier) Watch() *watch.Watch { return &t.watch }

// Top lists the URLs with the most traffic from this node's clients.
func (t *Tier) Top(limit int) watch.Lists { return t.watch.Top.Read(t.now(), limit) }

func (t *Tier) describeVariant(m *cache.Member) Variant {
	o := m.Object
	first := o.Key
	first.Member, _, _ = strings.Cut(first.Member, "#")
	v := Variant{
		Member: o.Key.Member, Version: o.Version, Status: m.Status, Size: o.Size, Header: header.FromBlock(m.Lines), Tags: slices.DeleteFunc(slices.Clone(o.Tags), message.IsKeyTag),
		Disk: m.Disk, Path: m.Path, Inline: m.Inline(), Partial: m.PartSize > 0, Unsized: m.Unsized,
		Validated: time.UnixMilli(o.Validated), Expires: time.UnixMilli(max(m.Freshness.Expires, m.StaleUntil)),
		TTL: m.Freshness.TTL, By: m.Freshness.By,
		Purged: m.Marks&purge.Purged != 0, Expired: m.Marks&purge.Expired != 0, Gone: m.Gone,
		Readers: m.Readers, Updating: t.fills.Running(first, m.Variant),
	}
	switch {
	case !m.Invalidated():
	case m.Marks&purge.ServedStale != 0:
		v.Expires = time.UnixMilli(m.StaleUntil)
	case m.MarkedAt == 0 && m.Freshness.Retimed && m.Freshness.Expires <= t.now().UnixMilli():
		v.Expires = time.UnixMilli(m.Freshness.Expires)
	default:
		// Where the command's time is forgotten, the earliest that it can have been stands in.
		v.Expires = time.UnixMilli(min(max(m.MarkedAt, o.Validated), m.Freshness.Expires, t.now().UnixMilli()))
	}
	if m.LastServed != 0 {
		v.LastServed = time.Unix(m.LastServed, 0)
	}
	return v
}
