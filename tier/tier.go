// Package tier takes one request through a cache tier: route, admit, look up, decide,
// deliver, log. Children and parents run the same steps; the role only chooses the upstream.
//
// The package owns the order of those steps and what is written to the client. It may change
// a request's fields until its key is built, and leaves the store to packages cache and fill.
// Start reading at serve.go.
package tier

import (
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"tiercache/store"
	"tiercache/tier/cache"
	"tiercache/tier/compress"
	"tiercache/tier/fetch"
	"tiercache/tier/fill"
	"tiercache/tier/message"
	"tiercache/tier/parent"
	"tiercache/tier/purge"
	"tiercache/tier/ratelimit"
	"tiercache/tier/vhost"
	"tiercache/tier/watch"
)

// Env is what a Tier works with.
type Env struct {
	Name    string
	Child   bool
	Store   *store.Store
	Purge   *purge.Service
	Router  *vhost.Router
	Parents *parent.Parents // nil without a cluster
	Log     zerolog.Logger
	Now     func() time.Time // nil: the system's clock

	Challenges Challenges // may be nil
	TLSPort    int        // for https_redirect; zero without one
}

// Tier is a node's cache.
type Tier struct {
	env   Env
	now   func() time.Time
	node  *message.Node
	cache *cache.Cache
	fills *fill.Filler

	compressor *compress.Compressor

	started     time.Time
	rates       ratelimit.Table
	commander   Commander
	watch       watch.Watch
	accessLog   atomic.Pointer[AccessLog]
	unrouted    vhost.Counters
	emptyHanded vhost.Counters
	notices     vhost.Counters
}

// New returns a Tier that serves the vhosts of env.Router.
func New(env Env) *Tier {
	t := &Tier{env: env, now: env.Now, node: message.NewNode(env.Name, env.Child && env.Parents != nil)}
	if t.now == nil {
		t.now = time.Now
	}
	t.started = t.now()
	t.cache = cache.New(env.Store, env.Purge, t.now)
	t.fills = fill.New(t.cache, fetch.ForNode(t.node, env.Parents, t.now), env.Log, t.now)
	t.compressor = compress.New(t.cache)
	return t
}

// Unrouted counts the requests that no vhost took.
func (t *Tier) Unrouted() *vhost.Counters { return &t.unrouted }

// EmptyHanded counts the times that a parent in warm-up asked for an entry and got none.
// No client sees an error then, so they stay out of the vhosts' figures.
func (t *Tier) EmptyHanded() *vhost.Counters { return &t.emptyHanded }

// Notices counts the writes that this parent was told of, and did not pass on itself.
func (t *Tier) Notices() *vhost.Counters { return &t.notices }
