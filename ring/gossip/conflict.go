package gossip

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"
)

// ErrNameInUse is why a node is refused when a live member has its name.
var ErrNameInUse = errors.New("the node name is in use")

// After this many exchanges in which neither of two duplicates gave way, their instances decide.
const maxDraws = 6

// nameConflict is this node's standing against other processes of its name. A duplicate is
// either an earlier run, which gossip has not yet found dead, or a second live
// node; an exchange tells which. Cluster.mu guards it.
type nameConflict struct {
	admitted   time.Time       // when it joined with no duplicate left
	challenged map[string]bool // instances, in this round
	refusal    error
}

// nodeAge decides which of two live nodes keeps a name.
type nodeAge struct {
	Tenure time.Duration `json:"tenure"` // since it was admitted; 0 before
	Uptime time.Duration `json:"uptime"`
}

func (s nodeAge) less(other nodeAge) bool {
	return cmp.Or(cmp.Compare(s.Tenure, other.Tenure), cmp.Compare(s.Uptime, other.Uptime)) < 0
}

// near reports whether time in transit could account for the difference.
func (s nodeAge) near(other nodeAge, transit time.Duration) bool {
	if s.Tenure == 0 && other.Tenure == 0 {
		return (s.Uptime - other.Uptime).Abs() < transit
	}
	return (s.Tenure - other.Tenure).Abs() < transit
}

// The methods below need mu held.

func (c *Cluster) age(now time.Time) nodeAge {
	s := nodeAge{Uptime: now.Sub(c.started)}
	if !c.conflict.admitted.IsZero() {
		s.Tenure = now.Sub(c.conflict.admitted)
	}
	return s
}

func (c *Cluster) admit(now time.Time) {
	if !c.conflict.admitted.IsZero() || c.conflict.refusal != nil {
		return
	}
	unsettled := func(duplicate identity) bool { return !slices.Contains(c.self.Meta.Replaces, duplicate.Instance) }
	company := c.search.met || c.search.nobodyToJoin(c.self.Address)
	if company && !slices.ContainsFunc(c.roster.duplicates(), unsettled) {
		c.conflict.admitted = now
	}
}

// resolveConflict handles a report from a live process of the same name. Each of the two
// compares its own age now with the other's a moment ago, so both may stay, until
// the next exchange, but they cannot both give way.
func (c *Cluster) resolveConflict(in report, now time.Time) {
	duplicate := c.roster.find(in.From)
	if duplicate == nil || duplicate.left || c.conflict.refusal != nil {
		return
	}
	duplicate.lastHeard = now
	own := c.age(now)
	if own.near(in.Age, c.timing.dial) {
		duplicate.draws++
	}
	if own.less(in.Age) || duplicate.draws > maxDraws && c.self.Instance > duplicate.Instance {
		c.conflict.refusal = fmt.Errorf("%w: the node at %s is already called %q; give this one another `name`",
			ErrNameInUse, duplicate.Address, duplicate.Name)
	} else if c.throttle.allow("duplicate " + duplicate.Address.String()) {
		c.log.Warn().Stringer("address", duplicate.Address).Msg("another node tries to join under this node's name")
	}
}

func (c *Cluster) challengeDuplicates() {
	for _, duplicate := range c.roster.duplicates() {
		if duplicate.Address == c.self.Address { // it cannot be running: the port is ours
			c.replace(duplicate)
		} else if !c.conflict.challenged[duplicate.Instance] && c.spawn("challenge "+duplicate.Instance, func() { c.challenge(duplicate) }) {
			if c.conflict.challenged == nil {
				c.conflict.challenged = map[string]bool{}
			}
			c.conflict.challenged[duplicate.Instance] = true
		}
	}
}

// replace tells the others to take this process for the duplicate's successor. If the
// duplicate was only slow, it still wins the name back once the two exchange.
func (c *Cluster) replace(duplicate identity) {
	if c.conflict.refusal != nil || slices.Contains(c.self.Meta.Replaces, duplicate.Instance) {
		return
	}
	duplicates := c.roster.duplicates()
	// A new slice: datagrams that are being sent share the old one.
	current := slices.DeleteFunc(slices.Clone(c.self.Meta.Replaces), func(instance string) bool {
		return !slices.ContainsFunc(duplicates, func(r identity) bool { return r.Instance == instance })
	})
	if len(current) < maxReplaces {
		c.amend(func(own *nodeMeta) { own.Replaces = append(current, duplicate.Instance) })
	}
}

// challenge replaces a duplicate that refuses, cannot be reached, or stays silent for a
// whole exchange. One that is merely slow must keep the name, or its keys would go
// to a node that is about to be refused. It is a task, and takes mu itself.
func (c *Cluster) challenge(duplicate identity) {
	lately := time.Now().Add(-2 * c.timing.dial)
	_ = c.exchange(duplicate.Address) // what counts is whether resolveConflict heard from it
	c.mu.Lock()
	defer c.mu.Unlock()
	if p := c.roster.find(duplicate); p != nil && !p.left && p.lastHeard.Before(lately) && c.ctx.Err() == nil {
		c.replace(duplicate)
	}
}
