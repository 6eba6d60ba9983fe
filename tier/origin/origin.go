package origin

import (
	"context"
	"crypto/x509"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
	"github.com/zeebo/xxh3"
)

// Env is what an Origin needs at run time. Its zero value works, and logs nothing.
type Env struct {
	Log       zerolog.Logger // changes of state, and a sample of the failures
	OriginLog zerolog.Logger // every exchange and probe
	DNSLog    zerolog.Logger // every look-up
	Clock     Clock
	Route     string // the pattern of the route that it is for, if any

	// Previous is the Origin that this one replaces. Its health, DNS table and
	// counters carry over. It is left running, for the caller to Close.
	Previous *Origin

	HostsFile, ResolvConf string // by default the system's
}

// Origin is the origin servers of one vhost.
type Origin struct {
	vhost    string
	route    string
	bucket   *bucket
	options  Options
	clock    Clock
	logs     logs
	resolver *resolver
	totals   *totals

	background context.Context // of probes and look-ups
	cancel     context.CancelFunc

	// Requests read only these; whoever changes what mu guards publishes a new routing.
	routing atomic.Pointer[routing]
	turn    atomic.Uint64

	unconnected atomic.Bool // see Unreachable
	lastTrial   atomic.Pointer[time.Time]

	mu        sync.Mutex
	primaries []*source
	standbys  []*source
	servers   map[netip.AddrPort]*server
	closed    bool
}

// New starts the look-ups and health checks in the background.
func New(vhost string, options Options, env Env) (*Origin, error) {
	if err := options.Validate(); err != nil {
		return nil, err
	}
	roots, err := options.TLS.roots()
	if err != nil {
		return nil, err
	}
	o := &Origin{
		vhost: vhost, route: env.Route, bucket: newBucket(&options.S3), options: options, clock: env.Clock, logs: newLogs(vhost+env.Route, env), resolver: newResolver(options.DNS, env),
		totals: &totals{}, servers: map[netip.AddrPort]*server{},
	}
	if o.clock == nil {
		o.clock = systemClock{}
	}
	o.background, o.cancel = context.WithCancel(context.Background())
	o.primaries = o.newSources(vhost, options.Addresses, roots)
	o.standbys = o.newSources(vhost, options.Standby, roots)

	o.mu.Lock()
	defer o.mu.Unlock()
	for _, s := range o.sources() {
		if s.name == "" {
			o.addMember(s, s.literal)
		}
	}
	if env.Previous != nil {
		o.inherit(env.Previous)
	}
	for _, s := range o.sources() {
		if s.name != "" {
			o.clock.AfterFunc(0, func() { o.resolve(s) })
		}
	}
	o.publish()
	return o, nil
}

func (o *Origin) newSources(vhost string, texts []string, roots *x509.CertPool) []*source {
	var sources []*source
	for _, text := range texts {
		a, _ := parseAddress(text) // validated
		s := &source{address: a, hostSent: a.host(vhost, &o.options), seed: xxh3.HashString(text)}
		if a.secure {
			s.tls = o.options.TLS.config(s, roots)
		}
		sources = append(sources, s)
	}
	return sources
}

func (o *Origin) sources() []*source { return slices.Concat(o.primaries, o.standbys) }

// Busy reports whether more than busy_session_count requests await a response's head.
func (o *Origin) Busy() bool { return o.totals.awaitingHead.Load() > int64(o.options.BusySessionCount) }

// Reset brings every IP back, whatever held it out, and drops the pooled connections.
func (o *Origin) Reset() {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, s := range o.servers {
		s.readmit()
		clear(s.checks)
		s.dropIdle()
	}
	o.logs.change(zerolog.InfoLevel, "origin reset", func(*zerolog.Event) {})
	o.publish()
}

// Close stops the probes and look-ups and closes idle connections. Running
// exchanges finish, and so does a Fetch that raced with a reload.
func (o *Origin) Close() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.closed = true
	o.cancel()
	for _, s := range o.sources() {
		stop(s.table.lookUp)
		stop(s.table.expiry)
		for _, m := range s.members {
			m.pool.Close()
		}
	}
	for _, s := range o.servers {
		s.retire()
	}
}
