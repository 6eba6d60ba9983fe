// Package gossip owns a node's membership of the cluster: who the other nodes
// are, which parent holds which ring slot, and the keys by which nodes trust each other.
//
// memberlist finds out which processes are alive. This package adds what that
// leaves open: names, departures, healing, and the standbys' claims.
package gossip

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/memberlist"
	"github.com/rs/zerolog"

	"tiercache/ring"
)

// Env is what a Cluster is told by its node.
type Env struct {
	Name, Role, Version string
	Settings            string   // fingerprint of the settings that all nodes should share
	PeerPort            int      // the port that the peer listener is bound to
	Known               []string // View.Addresses of the last run; seeds until forget_after
	Log                 zerolog.Logger

	timing    *timing                            // replaces that of Options.Network
	reachable func(network, address string) bool // cuts the network
}

// Cluster is this node's membership. Its methods may be called from any goroutine.
type Cluster struct {
	log       zerolog.Logger
	throttle  *throttle
	timing    timing
	started   time.Time
	transport *transport
	list      *memberlist.Memberlist
	keyring   *memberlist.Keyring
	keys      atomic.Pointer[keys]
	control   atomic.Pointer[http.Client]
	rotations atomic.Uint64
	view      atomic.Pointer[View]
	warmup    atomic.Int64

	ctx      context.Context // ends when the node stops gossiping
	cancel   context.CancelFunc
	wake     chan struct{}
	fatal    chan error
	loopDone chan struct{}
	tasks    sync.WaitGroup
	stopOnce sync.Once

	// memberlist calls the delegate with its own lock held, and the delegate
	// takes mu. So memberlist is never called with mu held.
	mu       sync.Mutex
	options  Options
	self     memberRecord
	listed   uint32 // the revision of our metadata that memberlist has
	roster   *roster
	search   search
	conflict nameConflict
}

// Start begins to gossip and returns without waiting for other nodes.
func Start(o Options, env Env) (*Cluster, error) {
	if err := errors.Join(checkOptions(o), CheckName(env.Name)); err != nil {
		return nil, err
	}
	if env.PeerPort <= 0 || env.PeerPort > 65535 {
		return nil, fmt.Errorf("the peer port %d is not between 1 and 65535", env.PeerPort)
	}
	c := &Cluster{
		log: env.Log, throttle: newThrottle(), timing: timingOf(o.Network), started: time.Now(),
		wake: make(chan struct{}, 1), fatal: make(chan error, 1), loopDone: make(chan struct{}),
		options: o, search: newSearch(o.Join, env.Known),
	}
	if env.timing != nil {
		c.timing = *env.timing
	}
	c.warmup.Store(int64(o.Warmup))
	c.ctx, c.cancel = context.WithCancel(context.Background())
	if err := c.open(o, env); err != nil {
		c.cancel()
		if c.transport != nil {
			_ = c.transport.Shutdown()
		}
		return nil, err
	}
	c.renewControlClient()
	c.log.Info().Stringer("address", c.self.Address).Stringer("peer_address", c.self.Meta.Peer).Msg("gossip started")
	go c.run()
	return c, nil
}

func checkOptions(o Options) error {
	if o.Secret == "" {
		return errors.New("cluster.secret: is not set")
	}
	return o.Validate()
}

func (c *Cluster) open(o Options, env Env) error {
	role := shorten(env.Role, maxRole)
	k, err := deriveKeys(o, env.Name, role)
	if err != nil {
		return err
	}
	c.keys.Store(k)
	c.keyring, err = memberlist.NewKeyring(k.gossip, k.gossip[0])
	if err != nil {
		return err
	}
	logger := log.New(logAdapter{c.log, c.throttle}, "", 0)
	c.transport, err = listen(c.ctx, o.Listen, logger)
	if err != nil {
		return fmt.Errorf("cluster.listen: %w", err)
	}
	address, peer, err := advertised(c.ctx, o, c.transport.bound, uint16(env.PeerPort))
	if err != nil {
		return err
	}
	c.transport.advertised, c.transport.dialTimeout, c.transport.reachable = address, c.timing.dial, env.reachable

	c.self.since = c.started
	c.self.identity = identity{env.Name, strings.ToLower(rand.Text()[:16]), address}
	c.roster = newRoster(c.self.identity)
	c.self.Meta = nodeMeta{
		Protocol: Protocol, Oldest: oldestProtocol, Version: shorten(env.Version, maxVersion), Role: role,
		Settings: fingerprint(env.Settings), Peer: peer, Weight: o.Weight, Standby: o.Standby && role == RoleParent,
	}
	c.refresh()

	config := c.timing.memberlist()
	config.Name, config.Transport, config.Keyring, config.Logger = c.self.nodeName(), c.transport, c.keyring, logger
	config.Delegate, config.Events = delegate{c}, delegate{c}
	c.list, err = memberlist.Create(config)
	return err
}

// View returns the cluster as it is known now.
func (c *Cluster) View() *View { return c.view.Load() }

// Changed returns a channel that is closed at the next change of View. Call it
// before View, or a change in between is missed.
func (c *Cluster) Changed() <-chan struct{} { return c.View().superseded }

// Joined reports whether the node has met another and has the name to itself, or
// has nobody to join. It never goes back to false.
func (c *Cluster) Joined() bool { return c.View().Joined }

// Fatal delivers an ErrNameInUse if the node must stop. It has then withdrawn from the cluster.
func (c *Cluster) Fatal() <-chan error { return c.fatal }

// Options returns the settings in force.
func (c *Cluster) Options() Options {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.options
}

// Warmup is Options().Warmup without a lock.
func (c *Cluster) Warmup() time.Duration { return time.Duration(c.warmup.Load()) }

// SetServing says whether the node takes requests: true once it is ready, false
// when it drains. A parent is on the ring only while it serves.
func (c *Cluster) SetServing(on bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if on && !c.self.served {
		c.self.served, c.self.servingSince = true, time.Now()
	}
	c.amend(func(own *nodeMeta) {
		if on {
			own.Phase = serving
		} else if own.Phase == serving {
			own.Phase = draining
		}
	})
	c.refresh()
}

// SetSettings replaces Env.Settings.
func (c *Cluster) SetSettings(settings string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.amend(func(own *nodeMeta) { own.Settings = fingerprint(settings) })
	c.refresh()
}

// Reconfigure applies new settings. Listen, peer_listen, advertise and network
// keep the values that they had at the start. On an error nothing is applied.
func (c *Cluster) Reconfigure(o Options) error {
	if err := checkOptions(o); err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	o.Listen, o.PeerListen, o.Advertise, o.Network = c.options.Listen, c.options.PeerListen, c.options.Advertise, c.options.Network
	if o.Secret != c.options.Secret || !slices.Equal(o.OtherSecrets, c.options.OtherSecrets) {
		k, err := deriveKeys(o, c.self.Name, c.self.Meta.Role)
		if err == nil {
			err = k.install(c.keyring)
		}
		if err != nil {
			return err
		}
		c.keys.Store(k)
		c.rotations.Add(1)
		c.renewControlClient()
	}
	c.options = o
	c.warmup.Store(int64(o.Warmup))
	c.search.setSeeds(o.Join)
	c.amend(func(own *nodeMeta) { own.Weight, own.Standby = o.Weight, o.Standby && own.Role == RoleParent })
	c.refresh()
	return nil
}

// Leave tells the others that this node stops on purpose, and ends gossip. View
// stays as it was; the TLS settings and ControlClient go on working.
func (c *Cluster) Leave() { c.stop(leaving) }

// Close ends gossip. Unless Leave came first, the others will find this node failed.
func (c *Cluster) Close() {
	c.stop(staying)
	c.ControlClient().CloseIdleConnections()
}

// stop runs once, and after the loop: memberlist panics on Leave after Shutdown,
// and can on UpdateNode after Leave.
func (c *Cluster) stop(why goodbye) {
	c.stopOnce.Do(func() {
		c.cancel()
		<-c.loopDone
		c.tasks.Wait()
		if why != staying {
			c.tellAll(why)
			_ = c.list.Leave(c.timing.leave) // it only times out, and then the datagrams have to do
			c.tellAll(why)
		}
		_ = c.list.Shutdown()
	})
}

// amend changes this node's metadata. The caller holds mu.
func (c *Cluster) amend(change func(*nodeMeta)) {
	before := encode(c.self.Meta)
	change(&c.self.Meta)
	if !bytes.Equal(before, encode(c.self.Meta)) {
		c.self.Meta.Revision++
		c.poke()
	}
}

func (c *Cluster) poke() {
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

// refresh publishes a View if anything has changed. The caller holds mu.
func (c *Cluster) refresh() {
	now := time.Now()
	c.roster.expire(now, c.options.ForgetAfter)
	c.admit(now)
	old := c.view.Load()
	var placement *ring.Placement
	if old != nil {
		placement = old.Placement
	}
	next := c.buildView(placement)
	if c.claimSlot(next.Placement) {
		next = c.buildView(next.Placement)
	}
	if old != nil && next.equal(old) {
		return
	}
	c.view.Store(next)
	if old != nil {
		close(old.superseded)
		logChanges(c.log, old, next)
	}
}

func (c *Cluster) buildView(previous *ring.Placement) *View {
	records := append(make([]memberRecord, 0, 1+len(c.roster.records)), c.roster.withoutForgottenClaim(c.self))
	for _, rec := range c.roster.records {
		if rec.state == Alive { // it gives up its own claims, so that all agree meanwhile
			records = append(records, *rec)
		} else {
			records = append(records, c.roster.withoutForgottenClaim(*rec))
		}
	}
	return newView(records, !c.conflict.admitted.IsZero(), previous)
}

// claimSlot makes a standby's metadata say what the placement gives it, and reports
// whether that is news. One that drains keeps its claim, for the next to inherit.
func (c *Cluster) claimSlot(placement *ring.Placement) bool {
	var slot ring.Slot
	if c.self.Meta.Standby {
		if c.self.Meta.Phase != serving {
			return false
		}
		slot, _, _ = placement.SlotOf(c.self.Name)
	}
	if slot == c.self.Meta.claim() {
		return false
	}
	c.amend(func(own *nodeMeta) {
		own.SlotWeight = slot.Weight
		if slot.Name != "" {
			own.Slot = slot.Name
			own.Claims++
		}
	})
	return true
}

// liveAddresses returns where the other live members gossip. The caller holds mu.
func (c *Cluster) liveAddresses() []netip.AddrPort {
	var addresses []netip.AddrPort
	for _, rec := range c.roster.records {
		if rec.state == Alive {
			addresses = append(addresses, rec.Address)
		}
	}
	return addresses
}
