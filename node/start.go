package node

import (
	"fmt"
	"io"
	"log"
	"net/http"
	"net/netip"
	"time"

	"tiercache/admin"
	"tiercache/node/acme"
	"tiercache/node/config"
	"tiercache/node/front"
	"tiercache/node/logs"
	"tiercache/ring/gossip"
	"tiercache/store"
	"tiercache/tier"
	"tiercache/tier/cache"
	"tiercache/tier/parent"
	"tiercache/tier/purge"
	"tiercache/tier/rules"
)

// Start brings a node up. An error names the setting at fault, and leaves nothing running.
func Start(c *config.Config, env Env) (*Node, error) {
	n := &Node{env: env, started: c, stopped: make(chan struct{}), fatal: make(chan error, 1)}
	n.level.Set(c.Log.Level)
	n.log, n.mainLog = logs.NewMain(env.Log, c.Log.Format, c.Name, &n.level, &n.files.dropped)
	if err := n.start(c); err != nil {
		n.close()
		n.mainLog.Close()
		return nil, err
	}
	n.log.Info().Str("version", env.Version).Str("role", c.Role).Strs("listen", c.Listen).Str("admin", c.Admin.Listen).
		Int("descriptors_needed", n.demand.Full()).Msg("started")
	n.explainDefaultPolicy(c)
	return n, nil
}

// explainDefaultPolicy is for whoever has put an application behind settings that are made for files.
func (n *Node) explainDefaultPolicy(c *config.Config) {
	if len(c.ManagedByDefault) == 0 {
		return
	}
	const mostNames = 5
	var names []string
	for _, i := range c.ManagedByDefault[:min(len(c.ManagedByDefault), mostNames)] {
		names = append(names, c.Vhosts[i].Name)
	}
	n.log.Info().Strs("vhosts", names).Int("count", len(c.ManagedByDefault)).
		Msg("no preset: ttl.policy is managed, which suits static files and stores even responses with no lifetime or with no-cache; for an application use --preset web")
}

func (n *Node) start(c *config.Config) error {
	held, err := inherit(n.env.Sockets)
	n.onClose(held.close)
	if err != nil {
		return err
	}
	// A taken port should show at once, but until the journal and the
	// store are open, clients are better refused than kept waiting.
	ports, err := listen(c, held, deaf)
	if err != nil {
		return err
	}
	ports.close()
	if err := n.checkDescriptors(c); err != nil {
		return err
	}
	if err := n.openStore(c); err != nil {
		return err
	}
	n.onClose(n.files.close)
	first, err := n.prepare(c)
	if err != nil {
		return err
	}
	n.router.Install(first.routes)
	n.onClose(n.router.Close)
	n.files.install(first.files)
	ports, err = listen(c, held, nil)
	if err != nil {
		return err
	}
	n.onClose(ports.close)
	snmpPort, err := n.listenSNMP(c.Admin.SNMP.Listen)
	if err != nil {
		return err
	}
	if err := n.joinCluster(c, ports); err != nil {
		return err
	}
	if err := n.startPurge(c); err != nil {
		return err
	}
	n.startACME(c, ports)
	n.assemble(c)
	n.apply(c, first)
	if err := n.serveHTTP3(ports); err != nil {
		return err
	}
	n.serve(ports)
	if snmpPort != nil {
		go n.api.Agent().Serve(snmpPort)
	}
	go n.becomeReady()
	return nil
}

// loadPatience is how long the ports stay shut for the disks. A small store loads within it, and so never misses.
const loadPatience = 300 * time.Millisecond

func (n *Node) openStore(c *config.Config) (err error) {
	if err := n.openJournal(c); err != nil {
		return err
	}
	n.onClose(func() { n.report("the purge journal", n.journal.Close()) })
	n.store, err = store.Open(n.storeOptions(c), store.Env{
		Identity: n.journal.Identity(), Covers: n.journal.Covers, Position: n.journal.Position(), Log: n.log, Now: n.env.Now,
		FS: n.env.FS, Patience: loadPatience,
	})
	if err == nil {
		n.onClose(func() { n.report("the store", n.store.Close()) })
	}
	return err
}

func (n *Node) report(what string, closing error) {
	if closing != nil {
		n.log.Error().Err(closing).Msg("cannot close " + what)
	}
}

func (n *Node) joinCluster(c *config.Config, ports *listeners) (err error) {
	if !c.Clustered() {
		return nil
	}
	n.cluster, err = gossip.Start(c.Cluster, gossip.Env{
		Name: c.Name, Role: c.Role, Version: n.env.Version, Settings: c.Fingerprint(),
		PeerPort: portOf(ports.peer), Known: n.journal.KnownPeers(), Log: n.log,
	})
	if err == nil {
		n.onClose(n.cluster.Close)
		go n.watchCluster()
	}
	return err
}

func (n *Node) startPurge(c *config.Config) (err error) {
	env := purge.Env{
		Journal: n.journal, Store: n.store, Sites: &n.router, Name: c.Name, Role: c.Role,
		Timeout: c.Cluster.PurgeTimeout, ForgetAfter: c.Cluster.ForgetAfter, Log: n.log, Now: n.env.Now,
		Retime: func(k store.Key, version uint64, deadline time.Time) bool {
			return cache.Retime(n.store, k, version, deadline)
		},
	}
	if n.cluster != nil {
		env.Peers = n.cluster
	}
	n.purge, err = purge.Start(env)
	if err == nil {
		n.onClose(func() { n.report("the purge service", n.purge.Close()) })
	}
	return err
}

// assemble builds the tier and what stands in front of it.
func (n *Node) assemble(c *config.Config) {
	if n.cluster != nil {
		n.parents = parent.New(n.cluster, n.purge, n.log)
		n.onClose(n.parents.Close)
	}
	n.tier = tier.New(tier.Env{
		Name: c.Name, Child: c.Role == config.Child, Store: n.store, Purge: n.purge, Router: &n.router,
		Parents: n.parents, Challenges: n.acme, TLSPort: n.redirectPort(), Log: n.log, Now: n.env.Now,
	})
	n.clients = front.New(front.Env{
		Handler: n.tier, Log: n.log, StallTimeout: n.env.StallTimeout, Pressed: n.clientsPressed, Full: n.outOfDescriptors,
		TrustsProxy: func(sender netip.Addr) bool { return rules.Covers(n.router.Routes().TrustedProxies(), sender) },
	})
	n.api = admin.New(c.Admin, admin.Env{
		Name: c.Name, Role: c.Role, Version: n.env.Version,
		Node: n, Purge: n.purge, Cache: n.tier, Store: n.store, Vhosts: n.router.Vhosts, Cluster: n.cluster, Parents: n.parents,
		History: n.startHistory(), Metrics: n.metrics(c), Listeners: admin.Listeners{HTTP: c.Listen, HTTPS: c.TLS.Listen},
		Watch: n.tier.Watch(), Log: n.log,
	})
	n.tier.SetCommander(n.api)
	if n.cluster != nil {
		n.peers = front.New(front.Env{
			Handler: n.tier, Log: n.log, StallTimeout: n.env.StallTimeout,
			Peer: true, FillProtocol: gossip.FillProtocol, Control: n.controlRoutes(), Trust: n.cluster.Trust, Alive: n.isAlive,
		})
	}
}

func (n *Node) isAlive(name string) bool {
	m, known := n.cluster.View().Member(name)
	return known && m.State == gossip.Alive
}

// controlRoutes are the calls that nodes make on each other's peer port.
func (n *Node) controlRoutes() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /v1/ping", func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusNoContent) })
	mux.Handle("/v1/purge/", n.purge.Handler())
	mux.Handle(acme.PeerRoutes, n.acme.PeerHandler())
	mux.Handle(admin.PeerRoutes, n.api.PeerHandler())
	return mux
}

func (n *Node) serveHTTP3(ports *listeners) error {
	for _, socket := range ports.quic {
		if err := n.clients.ServeHTTP3(socket, n.certificates.Config()); err != nil {
			return fmt.Errorf("tls.http3: %w", err)
		}
	}
	return nil
}

func (n *Node) serve(ports *listeners) {
	for _, p := range ports.plain {
		n.clients.Serve(p)
	}
	secure := n.certificates.Config()
	for _, p := range ports.secure {
		p.TLS = secure
		n.clients.Serve(p)
	}
	if n.peers != nil {
		n.peers.Serve(front.Port{Listener: ports.peer, TLS: n.cluster.ServerTLS()})
	}
	port := &adminPort{TCPListener: ports.admin, api: n.api, limit: func() int { return n.budget.Load().Admin }}
	n.apiServer = &http.Server{
		Handler: port, ConnState: port.noteState, ReadHeaderTimeout: 10 * time.Second, ReadTimeout: time.Minute, IdleTimeout: time.Minute,
		ErrorLog: log.New(io.Discard, "", 0),
	}
	if ports.admin != nil {
		go func() { _ = n.apiServer.Serve(port) }() // it returns when Drain shuts it down
	}
}
