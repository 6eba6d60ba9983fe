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

// After this many exchanges in which neither of two rivals gave way, their instances decide.
const maxDraws = 6

// contest is this node's standing against other processes of its name. A rival is
// either an earlier run, which gossip has not yet found dead, or a second live
// node; an exchange tells which. Cluster.mu guards it.
type contest struct {
	admitted   time.Time       // when it joined with no rival left
	challenged map[string]bool // instances, in this round
	refusal    error
}

// seniority decides which of two live nodes keeps a name.
type seniority struct {
	Tenure time.Duration `json:"tenure"` // since it was admitted; 0 before
	Uptime time.Duration `json:"uptime"`
}

func (s seniority) less(other seniority) bool {
	return cmp.Or(cmp.Compare(s.Tenure, other.Tenure), cmp.Compare(s.Uptime, other.Uptime)) < 0
}

// near reports whether time in transit could account for the difference.
func (s seniority) near(other seniority, transit time.Duration) bool {
	if s.Tenure == 0 && other.Tenure == 0 {
		return (s.Uptime - other.Uptime).Abs() < transit
	}
	return (s.Tenure - other.Tenure).Abs() < transit
}

// The methods below need mu held.

func (c *Cluster) seniority(now time.Time) seniority {
	s := seniority{Uptime: now.Sub(c.started)}
	if !c.contest.admitted.IsZero() {
		s.Tenure = now.Sub(c.contest.admitted)
	}
	return s
}

func (c *Cluster) admit(now time.Time) {
	if !c.contest.admitted.IsZero() || c.contest.refusal != nil {
		return
	}
	unsettled := func(rival identity) bool { return !slices.Contains(c.self.Card.Replaces, rival.Instance) }
	company := c.search.met || c.search.nobodyToJoin(c.self.Address)
	if company && !slices.ContainsFunc(c.roster.rivals(), unsettled) {
		c.contest.admitted = now
	}
}

// faceRival judges a report from a live process of the same name. Each of the two
// compares its own age now with the other's a moment ago, so both may stay, until
// the next exchange, but they cannot both give way.
func (c *Cluster) faceRival(in report, now time.Time) {
	rival := c.roster.find(in.From)
	if rival == nil || rival.left || c.contest.refusal != nil {
		return
	}
	rival.answered = now
	own := c.seniority(now)
	if own.near(in.Seniority, c.timing.dial) {
		rival.draws++
	}
	if own.less(in.Seniority) || rival.draws > maxDraws && c.self.Instance > rival.Instance {
		c.contest.refusal = fmt.Errorf("%w: the node at %s is already called %q; give this one another `name`",
			ErrNameInUse, rival.Address, rival.Name)
	} else if c.throttle.allow("rival " + rival.Address.String()) {
		c.log.Warn().Stringer("address", rival.Address).Msg("another node tries to join under this node's name")
	}
}

func (c *Cluster) challengeRivals() {
	for _, rival := range c.roster.rivals() {
		if rival.Address == c.self.Address { // it cannot be running: the port is ours
			c.replace(rival)
		} else if !c.contest.challenged[rival.Instance] && c.spawn("challenge "+rival.Instance, func() { c.challenge(rival) }) {
			if c.contest.challenged == nil {
				c.contest.challenged = map[string]bool{}
			}
			c.contest.challenged[rival.Instance] = true
		}
	}
}

// replace tells the others to take this process for the rival's successor. If the
// rival was only slow, it still wins the name back once the two exchange.
func (c *Cluster) replace(rival identity) {
	if c.contest.refusal != nil || slices.Contains(c.self.Card.Replaces, rival.Instance) {
		return
	}
	rivals := c.roster.rivals()
	// A new slice: notes that are being sent share the old one.
	current := slices.DeleteFunc(slices.Clone(c.self.Card.Replaces), func(instance string) bool {
		return !slices.ContainsFunc(rivals, func(r identity) bool { return r.Instance == instance })
	})
	if len(current) < maxReplaces {
		c.amend(func(own *card) { own.Replaces = append(current, rival.Instance) })
	}
}

// challenge replaces a rival that refuses, cannot be reached, or stays silent for a
// whole exchange. One that is merely slow must keep the name, or its keys would go
// to a node that is about to be refused. It is a task, and takes mu itself.
func (c *Cluster) challenge(rival identity) {
	lately := time.Now().Add(-2 * c.timing.dial)
	_ = c.exchange(rival.Address) // what counts is whether faceRival heard from it
	c.mu.Lock()
	defer c.mu.Unlock()
	if p := c.roster.find(rival); p != nil && !p.left && p.answered.Before(lately) && c.ctx.Err() == nil {
		c.replace(rival)
	}
}
