package gossip

import (
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/hashicorp/memberlist"
)

const (
	maxTasks = 64

	// In one round, at most this many addresses of each kind are tried.
	perRound = 8
)

// run is the goroutine that acts on what the delegate and the setters have noted.
func (c *Cluster) run() {
	defer close(c.loopDone)
	round := time.NewTimer(0)
	defer round.Stop()
	var told announcement
	for {
		select {
		case <-c.ctx.Done():
			return
		case <-round.C:
			round.Reset(c.searchRound())
		case <-c.wake:
		}
		c.mu.Lock()
		c.challengeDuplicates()
		c.grantExchange()
		c.refresh()
		current := announcement{c.self.Meta.Revision, c.search.met}
		unlisted, refusal := c.listed != current.revision, c.conflict.refusal
		c.mu.Unlock()

		if refusal != nil {
			go func() { // stop waits for this goroutine
				c.stop(retracts)
				c.fatal <- refusal
			}()
			return
		}
		// memberlist drops an update that races with its refuting a suspicion, so
		// this repeats until the metadata is seen there. The timeout only ends a wait.
		if unlisted {
			_ = c.list.UpdateNode(time.Nanosecond)
		}
		if current != told {
			told = current
			c.tellAll(staying)
		}
	}
}

// announcement is what the others should hear of at once when it changes.
type announcement struct {
	revision uint32
	met      bool
}

// tellAll sends this node's metadata straight to every live member. Gossip would take
// a few hundred milliseconds, in which children would still ask a draining parent.
func (c *Cluster) tellAll(why goodbye) {
	c.mu.Lock()
	message, addresses := encode(datagram{profile: c.self.profile, Goodbye: why}), c.liveAddresses()
	for _, duplicate := range c.roster.duplicates() {
		addresses = append(addresses, duplicate.Address)
	}
	c.mu.Unlock()
	for _, address := range addresses {
		c.send(address, message)
	}
}

func (c *Cluster) send(to netip.AddrPort, message []byte) {
	_ = c.list.SendToAddress(memberlist.Address{Addr: to.String()}, message) // datagrams may get lost
}

// readDatagram asks for an exchange with a sender that this node does not take for
// alive, or that knows other members. That is what heals a partition, brings
// back a node that restarted without seeds, and makes up for lost broadcasts.
// The caller holds mu.
func (c *Cluster) readDatagram(n datagram, now time.Time) {
	if n.Instance == c.self.Instance || n.To != "" && n.To != c.self.Name {
		return
	}
	if n.Goodbye != staying {
		c.roster.farewell(n.identity, n.Goodbye, now)
		return
	}
	known := c.roster.find(n.identity) != nil
	if known {
		c.roster.alive(n.profile, now)
	}
	agreed := n.Digest == 0 || n.Digest == c.roster.digest(c.self.profile, now)
	if known && agreed && c.search.met || c.search.running[n.Address.String()] {
		return
	}
	if !known || !c.search.wanted.IsValid() {
		c.search.wanted = n.Address
	}
}

// grantExchange starts the exchange that readDatagram asked for, if its time has come.
// The caller holds mu.
func (c *Cluster) grantExchange() {
	s, now := &c.search, time.Now()
	if !s.wanted.IsValid() || now.Before(s.nextExchange) {
		return
	}
	address, gap := s.wanted, c.timing.exchangeGap(len(c.roster.records))
	s.wanted, s.nextExchange = netip.AddrPort{}, now.Add(gap)
	c.spawn(address.String(), func() {
		if err := c.exchange(address); err != nil {
			c.log.Debug().Err(err).Stringer("address", address).Msg("cannot compare members")
		}
	})
}

// exchange swaps all that is known with the node at an address.
func (c *Cluster) exchange(address netip.AddrPort) error {
	_, err := c.list.Join([]string{address.String()})
	return err
}

// spawn runs a task that may block, unless one of that name is running or too
// many are: the next round tries again. The caller holds mu, and is the loop or a task.
func (c *Cluster) spawn(name string, task func()) bool {
	if c.search.running[name] || len(c.search.running) >= maxTasks || c.ctx.Err() != nil {
		return false
	}
	c.search.running[name] = true
	c.tasks.Go(func() {
		task()
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.search.running, name)
		c.poke()
	})
	return true
}

// sample shuffles items and returns at most n of them.
func sample[T any](items []T, n int) []T {
	rand.Shuffle(len(items), func(i, j int) { items[i], items[j] = items[j], items[i] })
	return items[:min(n, len(items))]
}
