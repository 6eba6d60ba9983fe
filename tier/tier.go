// Package tier takes one request through a cache tier: look up, fill or
// revalidate, deliver. Children and parents run the same steps; the role only
// chooses the upstream. Start reading at flow.go.
package tier

import (
	"crypto/rand"
	"net/netip"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"tiercache/store"
	"tiercache/tier/header"
	"tiercache/tier/parent"
	"tiercache/tier/purge"
)

// maxRefreshes bounds the revalidations that run behind a stale answer.
const maxRefreshes = 256

// Env is what a Tier works with.
type Env struct {
	Name    string
	Child   bool
	Store   *store.Store
	Purge   *purge.Service
	Router  *Router
	Parents *parent.Parents // nil without a cluster
	Log     zerolog.Logger
	Now     func() time.Time // nil: the system's clock

	// Command answers the PURGE, EXPIRE and HARDPURGE methods with a status and a JSON body.
	Command func(req *Request, client netip.Addr) (int, []byte)
}

// Tier is a node's cache.
type Tier struct {
	env    Env
	fences *purge.Fences

	member    string // this node in Cache-Status
	via       string // this node in an answer's Via
	loopToken string // in a request's Via; unique to the process, since names need not be

	fills       fillTable
	notes       noteTable
	activity    activityTable
	refreshes   chan struct{}
	accessLog   atomic.Pointer[AccessLog]
	unrouted    Counters
	emptyHanded Counters
}

// New returns a Tier that serves the vhosts of env.Router.
func New(env Env) *Tier {
	return &Tier{
		env:       env,
		fences:    env.Purge.Fences(),
		member:    statusMember(env.Name),
		via:       "1.1 " + pseudonym(env.Name),
		loopToken: "(tiercache " + rand.Text()[:12] + ")",
		refreshes: make(chan struct{}, maxRefreshes),
	}
}

func (t *Tier) now() time.Time {
	if t.env.Now != nil {
		return t.env.Now()
	}
	return time.Now()
}

// Unrouted counts the requests that no vhost took.
func (t *Tier) Unrouted() *Counters { return &t.unrouted }

// EmptyHanded counts the times that a parent in warm-up asked for a copy and got none.
// No client sees an error then, so they stay out of the vhosts' figures.
func (t *Tier) EmptyHanded() *Counters { return &t.emptyHanded }

// SetAccessLog starts, replaces or, with nil, stops the access log.
func (t *Tier) SetAccessLog(log AccessLog) {
	if log == nil {
		t.accessLog.Store(nil)
		return
	}
	t.accessLog.Store(&log)
}

// pseudonym makes a name into a token.
func pseudonym(name string) string {
	return strings.Map(func(r rune) rune {
		if header.ValidName(string(r)) {
			return r
		}
		return '_'
	}, name)
}

// statusMember gives a name as a Structured Fields token where it is one, else as a string.
func statusMember(name string) string {
	token := pseudonym(name)
	if token != "" && 'a' <= token[0]|0x20 && token[0]|0x20 <= 'z' {
		return token
	}
	return strconv.Quote(token)
}

// Covers reports whether any of prefixes holds addr.
func Covers(prefixes []netip.Prefix, addr netip.Addr) bool {
	addr = addr.Unmap().WithZone("")
	return slices.ContainsFunc(prefixes, func(prefix netip.Prefix) bool { return prefix.Contains(addr) })
}

func (t *Tier) survivePanic(cleanUp func()) {
	if cause := recover(); cause != nil {
		t.env.Log.Error().Interface("panic", cause).Bytes("stack", debug.Stack()).Msg("a background fetch failed")
		if cleanUp != nil {
			cleanUp()
		}
	}
}
