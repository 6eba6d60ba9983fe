// Package node assembles a running node from its settings, and takes it through
// its life: start, reload, drain.
package node

import (
	"io"
	"io/fs"
	"net/http"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"tiercache/admin"
	"tiercache/node/acme"
	"tiercache/node/config"
	"tiercache/node/descriptors"
	"tiercache/node/front"
	"tiercache/node/logs"
	"tiercache/ring/gossip"
	"tiercache/store"
	"tiercache/tier"
	"tiercache/tier/parent"
	"tiercache/tier/purge"
	"tiercache/tier/vhost"
)

// Env is what a node is given besides its settings.
type Env struct {
	Version string
	Load    func() (*config.Config, error) // reads the settings again, for a reload
	Log     io.Writer                      // for the main log; it may block
	Now     func() time.Time               // the cache's clock; nil: the system's
	Root    fs.FS                          // where the cgroups are read; nil: the system's root

	Sockets []*os.File               // used in place of the ports that they are bound to; Start takes them over
	Notify  func(state string) error // is told systemd.Ready and systemd.Stopping; may be nil

	StallTimeout time.Duration // for a body without progress; zero: 60 s
	FS           store.FS      // of the disks; nil: the operating system's
}

// Node is one running cache.
type Node struct {
	env     Env
	started *config.Config // what cannot change without a restart
	log     zerolog.Logger
	mainLog *logs.File
	level   logs.Level
	files   logFiles
	demand  descriptors.Demand // as of the start
	budget  atomic.Pointer[descriptors.Budget]

	journal      *purge.Journal
	store        *store.Store
	router       vhost.Router
	cluster      *gossip.Cluster // nil on its own, as are parents and peers
	parents      *parent.Parents
	purge        *purge.Service
	tier         *tier.Tier
	certificates front.Certificates
	acme         *acme.Manager
	tlsPort      netip.AddrPort // the chief one; zero without any
	clients      *front.Server
	peers        *front.Server
	api          *admin.Server
	apiServer    *http.Server

	changing        sync.Mutex // one reload or drain at a time
	shutdownDelay   time.Duration
	shutdownTimeout time.Duration
	reloadRefused   atomic.Bool
	serving         atomic.Bool
	withdrawn       atomic.Bool // it asks for no traffic, though it may still serve
	draining        atomic.Bool
	stopped         chan struct{}
	fatal           chan error
	closers         []func()
}

// NotReady says why the node should get no traffic; "" when it should.
func (n *Node) NotReady() string {
	switch {
	case n.withdrawn.Load():
		return "draining"
	case n.serving.Load():
		return ""
	case n.purge.Loading():
		return "loading the disks"
	case n.cluster != nil && !n.cluster.Joined():
		return "joining the cluster"
	}
	return "catching up with purges"
}

// Fatal delivers a reason for which the node must stop, such as its name being in use.
func (n *Node) Fatal() <-chan error { return n.fatal }

// fail keeps the first reason.
func (n *Node) fail(reason error) {
	select {
	case n.fatal <- reason:
	default:
	}
}

func (n *Node) watchCluster() {
	select {
	case reason := <-n.cluster.Fatal():
		n.fail(reason)
	case <-n.stopped:
	}
}

func (n *Node) notify(state string) {
	if n.env.Notify == nil {
		return
	}
	if err := n.env.Notify(state); err != nil {
		n.log.Warn().Err(err).Str("state", state).Msg("cannot notify the service manager")
	}
}

// ReopenLogs starts new log files, after logrotate has moved the old ones.
func (n *Node) ReopenLogs() { n.files.reopen() }

// Log is the main log.
func (n *Node) Log() zerolog.Logger { return n.log }

// onClose registers a step of closing. Steps run last to first.
func (n *Node) onClose(step func()) { n.closers = append(n.closers, step) }

func (n *Node) close() {
	close(n.stopped)
	for i := len(n.closers) - 1; i >= 0; i-- {
		n.closers[i]()
	}
}
