package gossip

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"
)

// Once a node has company it looks up its seeds, and connects to those that are
// missing, only in one round of this many. Datagrams go out in every round.
const roundsPerJoin = 10

// search is the state of looking for other nodes. Cluster.mu guards it.
type search struct {
	seeds  []*seed
	known  []netip.AddrPort
	own    map[netip.AddrPort]bool // addresses that turned out to lead here
	rounds int

	contacted bool // it has exchanged with another process
	met       bool // and one of another name

	running      map[string]bool // tasks
	wanted       netip.AddrPort  // whom to exchange with next
	nextExchange time.Time
}

// seed is one entry of join.
type seed struct {
	endpoint
	literal   bool
	addresses []netip.AddrPort
}

func newSearch(join, known []string) search {
	s := search{own: map[netip.AddrPort]bool{}, running: map[string]bool{}}
	s.setSeeds(join)
	for _, text := range known[:min(len(known), maxDeparted)] {
		if address, err := netip.ParseAddrPort(text); err == nil {
			s.known = append(s.known, address)
		}
	}
	return s
}

func (s *search) setSeeds(join []string) {
	s.seeds, s.rounds = nil, 0
	for _, text := range join {
		e, _ := parseRemote(text, DefaultPort) // validated
		next := &seed{endpoint: e}
		if ip, err := netip.ParseAddr(e.host); err == nil {
			next.literal, next.addresses = true, []netip.AddrPort{netip.AddrPortFrom(ip.Unmap(), e.port)}
		}
		s.seeds = append(s.seeds, next)
	}
}

// nobodyToJoin reports whether every seed, if there is any, is this node.
func (s *search) nobodyToJoin(self netip.AddrPort) bool {
	other := func(address netip.AddrPort) bool { return address != self && !s.own[address] }
	for _, seed := range s.seeds {
		if len(seed.addresses) == 0 || slices.ContainsFunc(seed.addresses, other) {
			return false
		}
	}
	return !slices.ContainsFunc(s.known, other)
}

// searchRound looks for the nodes that should be here and are not, and compares
// members with one that is. It returns the time until the next round.
func (c *Cluster) searchRound() time.Duration {
	c.mu.Lock()
	s, now, live := &c.search, time.Now(), c.liveAddresses()
	if now.Sub(c.started) > c.options.ForgetAfter {
		s.known = nil
	}
	connect := len(live) == 0 || !s.met || s.rounds%roundsPerJoin == 0
	s.rounds++
	c.conflict.challenged = nil

	var seeds []netip.AddrPort
	for _, seed := range s.seeds {
		seeds = append(seeds, seed.addresses...)
		if !seed.literal && connect {
			c.spawn("look up "+seed.String(), func() { c.lookUp(seed) })
		}
	}
	seeds, known := c.missing(seeds), c.missing(s.known)
	if connect {
		c.join(seeds, true)
	}
	if !s.met {
		c.join(known, false)
	}

	type letter struct {
		address netip.AddrPort
		datagram
	}
	var letters []letter
	hello := datagram{profile: c.self.profile, Digest: c.roster.digest(c.self.profile, now)}
	for _, address := range slices.Concat(seeds, known, sample(live, 1)) {
		letters = append(letters, letter{address, hello})
	}
	for _, rec := range slices.Concat(c.departed(Failed, perRound), c.departed(Left, perRound/4)) {
		hello.To = rec.Name // its address may be another's by now
		letters = append(letters, letter{rec.Address, hello})
	}
	pause := c.timing.round
	if !s.met { // nodes that start together find each other at once
		pause = min(max(now.Sub(c.started)/8, pause/20), pause)
	}
	c.mu.Unlock()

	for _, l := range letters {
		c.send(l.address, encode(l.datagram))
	}
	return pause
}

// missing returns a few of the addresses at which there is no live member. The caller holds mu.
func (c *Cluster) missing(addresses []netip.AddrPort) []netip.AddrPort {
	present := map[netip.AddrPort]bool{c.self.Address: true}
	if c.search.met {
		for _, address := range c.liveAddresses() {
			present[address] = true
		}
	}
	absent := slices.DeleteFunc(slices.Clone(addresses), func(a netip.AddrPort) bool { return present[a] || c.search.own[a] })
	return sample(absent, perRound)
}

func (c *Cluster) departed(state State, n int) []*memberRecord {
	var records []*memberRecord
	for _, rec := range c.roster.records {
		if rec.state == state {
			records = append(records, rec)
		}
	}
	return sample(records, n)
}

func (c *Cluster) lookUp(seed *seed) {
	ctx, cancel := context.WithTimeout(c.ctx, c.timing.exchange)
	defer cancel()
	ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", seed.host)
	if err != nil { // the addresses found before stay in use
		c.logJoinFailure(seed.String(), err, true)
		return
	}
	var addresses []netip.AddrPort
	for _, ip := range ips {
		addresses = append(addresses, netip.AddrPortFrom(ip.Unmap(), seed.port))
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	seed.addresses = addresses
	c.join(c.missing(addresses), true)
}

// join connects to all the addresses at once, so that a silent one holds up no
// other. The caller holds mu.
func (c *Cluster) join(addresses []netip.AddrPort, configured bool) {
	for _, address := range addresses {
		c.spawn(address.String(), func() {
			if err := c.exchange(address); err != nil {
				c.logJoinFailure(address.String(), err, configured)
				return
			}
			c.mu.Lock()
			defer c.mu.Unlock()
			if !c.search.contacted { // memberlist counts joining itself as a success
				c.search.own[address] = true
			}
		})
	}
}

func (c *Cluster) logJoinFailure(seed string, err error, configured bool) {
	if inner := errors.Unwrap(err); inner != nil && strings.Contains(err.Error(), "\n") {
		err = inner // out of memberlist's list of one
	}
	switch {
	case c.ctx.Err() != nil:
	case wrongSecret(err.Error()):
		if c.throttle.allow("join secret " + seed) {
			c.log.Error().Str("seed", seed).Msg("cannot join: that node has a different cluster secret; " + secretAdvice)
		}
	case !configured || c.Joined() || time.Since(c.started) < c.timing.round:
		if c.throttle.allow("seed " + seed) {
			c.log.Debug().Str("seed", seed).Err(err).Msg("a seed does not answer")
		}
	case c.throttle.allow("join " + seed):
		c.log.Warn().Str("seed", seed).Err(err).Msg("cannot join yet; will keep trying")
	}
}
