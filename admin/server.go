// Package admin is the management API: invalidation, monitoring and the node's
// own commands, behind the admin settings' guard.
package admin

import (
	"context"
	"net/http"
	"net/http/pprof"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"tiercache/admin/dashboard"
	"tiercache/admin/stats"
	"tiercache/ring/gossip"
	"tiercache/store"
	"tiercache/tier"
	"tiercache/tier/parent"
	"tiercache/tier/purge"
	"tiercache/tier/vhost"
	"tiercache/tier/watch"
)

// contentionsPerSample thins the mutex profile, which costs nothing while no lock is waited for.
const contentionsPerSample = 100

// Node is the running node, as far as the API steers it.
type Node interface {
	// NotReady says why the node should get no traffic; "" when it should.
	NotReady() string
	// CertificateProblems describes the automatic certificates that are missing or in trouble.
	CertificateProblems() []string
	// Problems describes what else needs an operator.
	Problems() []string
	// Reload applies the configuration anew, and names the changed settings that need a restart.
	Reload() (needsRestart []string, err error)
}

// Invalidator carries out cluster-wide invalidations, and knows whom they wait for.
type Invalidator interface {
	Invalidate(context.Context, purge.Call) (purge.Report, error)
	InvalidateAsync(context.Context, purge.Call) (purge.Receipt, error)
	// Forget removes a failed member from every node.
	Forget(ctx context.Context, name string) (purge.Forgetting, error)
	// Awaited names the members without whom this node cannot catch up.
	Awaited() []string
}

// Cache is the node's tier.
type Cache interface {
	Inspect(url string) (tier.Inspection, error)
	Top(limit int) watch.Lists
}

// Disks is the node's store.
type Disks interface {
	Mount(path string) error
	Unmount(path string) error
	Disks() []store.DiskInfo
	Emergency() bool
}

// Env is what a Server works with.
type Env struct {
	Name, Role, Version string
	Listeners           Listeners

	Node    Node
	Purge   Invalidator
	Cache   Cache
	Store   Disks
	Vhosts  func() []*vhost.Vhost
	Cluster *gossip.Cluster // nil for a node on its own
	Parents *parent.Parents // likewise
	History *stats.History
	Metrics http.Handler
	Watch   *watch.Watch
	Log     zerolog.Logger
}

// Server answers the admin port.
type Server struct {
	env       Env
	options   atomic.Pointer[Options]
	mux       *http.ServeMux
	vhostRows vhostRows
	strangers zerolog.Logger

	tails      atomic.Int32
	tailsEnded context.Context
	endTails   context.CancelFunc
}

// New returns the API's handler.
func New(options Options, env Env) *Server {
	s := &Server{env: env, mux: http.NewServeMux()}
	s.strangers = env.Log.Sample(&zerolog.BurstSampler{Burst: 10, Period: 10 * time.Second})
	s.tailsEnded, s.endTails = context.WithCancel(context.Background())
	s.SetOptions(options)
	for name, command := range invalidations {
		s.route("/command/"+name, s.invalidate(name, command))
	}
	for name, command := range asyncInvalidations {
		s.route("/command/"+name, s.invalidateAsync(name, command))
	}
	s.route("/command/forget", s.forget)
	s.route("/command/resetorigin", s.resetOrigin)
	s.route("/command/mount", s.diskCommand("mount", env.Store.Mount))
	s.route("/command/unmount", s.diskCommand("unmount", env.Store.Unmount))
	s.route("/command/umount", s.diskCommand("umount", env.Store.Unmount))
	s.route("/version", func(*http.Request) reply { return enveloped(s, "version", http.StatusOK, StatusOK, s.env.Version) })
	s.route("/conf/reload", s.reload)
	s.route("/monitoring/fileinfo", s.fileInfo)
	s.route("/monitoring/inspect", s.inspect)
	s.route("/monitoring/realtime", s.statistics("realtime", stats.LastSecond))
	s.route("/monitoring/average", s.statistics("average", stats.FiveMinutes))
	s.route("/monitoring/overview", s.overview)
	s.route("/monitoring/top", s.top)
	s.mux.HandleFunc("GET /monitoring/tail", s.tail(true))
	s.mux.HandleFunc("POST /monitoring/tail", s.tail(true))
	s.route("/monitoring/cluster", s.cluster)
	s.route("/monitoring/origin", s.origins)
	s.route("/monitoring/vhostslist", s.vhostsList)
	s.route("/monitoring/listeners", s.listeners)
	s.mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { writeText(w, http.StatusOK, "ok") })
	s.mux.HandleFunc("GET /readyz", s.ready)
	s.mux.Handle("GET /metrics", env.Metrics)
	runtime.SetMutexProfileFraction(contentionsPerSample)
	s.mux.HandleFunc("/debug/pprof/", pprof.Index) // and the profiles that it lists, but for the command line
	s.mux.HandleFunc("/debug/pprof/profile", pprof.Profile)
	s.mux.HandleFunc("/debug/pprof/symbol", pprof.Symbol)
	s.mux.HandleFunc("/debug/pprof/trace", pprof.Trace)
	s.mux.HandleFunc("/", s.page)
	return s
}

func (s *Server) page(w http.ResponseWriter, r *http.Request) {
	if file, found := dashboard.Find(r.URL.Path); found {
		file.Write(w)
		return
	}
	s.fail("", http.StatusNotFound, "no such route").write(w)
}

// SetOptions takes in a reload: who may call, and which vhosts there now are.
func (s *Server) SetOptions(options Options) {
	s.options.Store(&options)
	s.vhostRows.assign(s.env.Vhosts())
}

// route serves a call by GET and by POST.
func (s *Server) route(path string, handle func(*http.Request) reply) {
	s.mux.HandleFunc(path, func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodGet && r.Method != http.MethodPost {
			w.Header().Set("Allow", "GET, POST")
			s.fail("", http.StatusMethodNotAllowed, "use GET or POST").write(w)
			return
		}
		handle(r).write(w)
	})
}

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	if refusal, refused := s.guard(r); refused {
		refusal.write(w)
		return
	}
	s.mux.ServeHTTP(w, r)
}

func (s *Server) ready(w http.ResponseWriter, _ *http.Request) {
	if why := s.env.Node.NotReady(); why != "" {
		writeText(w, http.StatusServiceUnavailable, why)
		return
	}
	writeText(w, http.StatusOK, "ready")
}
