package origin

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"go.uber.org/goleak"

	"tiercache/tier/origin/dnstest"
	"tiercache/tier/upstream"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// manualClock makes its calls in advance, in order, so a test knows that they are done.
type manualClock struct {
	mu     sync.Mutex
	now    time.Time
	timers []*manualTimer
}

type manualTimer struct {
	due     time.Time
	call    func()
	stopped atomic.Bool
}

func (t *manualTimer) Stop() bool { return !t.stopped.Swap(true) }

func (c *manualClock) Now() time.Time {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.now
}

func (c *manualClock) AfterFunc(d time.Duration, f func()) Timer {
	c.mu.Lock()
	defer c.mu.Unlock()
	timer := &manualTimer{due: c.now.Add(max(d, 0)), call: f}
	c.timers = append(c.timers, timer)
	slices.SortStableFunc(c.timers, func(a, b *manualTimer) int { return a.due.Compare(b.due) })
	return timer
}

func (c *manualClock) advance(d time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	end := c.now.Add(d)
	for len(c.timers) > 0 && !c.timers[0].due.After(end) {
		timer := c.timers[0]
		c.timers, c.now = c.timers[1:], timer.due
		c.mu.Unlock()
		if timer.Stop() {
			timer.call()
		}
		c.mu.Lock()
	}
	c.now = end
}

type logBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *logBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

func (b *logBuffer) expect(t *testing.T, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(b.String(), part) {
			t.Fatalf("the log lacks %s:\n%s", part, b)
		}
	}
}

// backend is an origin server that answers with its name.
type backend struct {
	name, addr string
	server     *httptest.Server
	down       atomic.Bool // it closes connections unanswered
	handler    atomic.Pointer[http.HandlerFunc]
	open       atomic.Int32
	seen       logBuffer // a line for each request
}

func newBackend(t *testing.T, name string) *backend {
	b, err := listenBackend(t, name, "127.0.0.1:0")
	equal(t, "error", err, nil)
	return b
}

func listenBackend(t *testing.T, name, addr string) (*backend, error) {
	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return nil, err
	}
	b := &backend{name: name, addr: listener.Addr().String()}
	b.server = &httptest.Server{Listener: listener, Config: &http.Server{Handler: b, ConnState: b.count}}
	b.server.Start()
	t.Cleanup(b.server.Close)
	return b, nil
}

func (b *backend) count(_ net.Conn, state http.ConnState) {
	switch state {
	case http.StateNew:
		b.open.Add(1)
	case http.StateClosed, http.StateHijacked:
		b.open.Add(-1)
	}
}

func (b *backend) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	fmt.Fprintln(&b.seen, r.Method, r.Host, r.RequestURI)
	switch handler := b.handler.Load(); {
	case b.down.Load():
		panic(http.ErrAbortHandler)
	case handler != nil:
		(*handler)(w, r)
	default:
		body, _ := io.ReadAll(r.Body)
		fmt.Fprint(w, b.name, string(body))
	}
}

func (b *backend) handle(handler http.HandlerFunc) { b.handler.Store(&handler) }

func (b *backend) asked(target string) int { return strings.Count(b.seen.String(), " "+target+"\n") }

// rig is an Origin with its own clock, logs, DNS server, hosts file and resolv.conf.
type rig struct {
	*Origin
	t                 *testing.T
	options           Options
	env               Env
	clock             manualClock
	dns               *dnstest.Server
	originLog, dnsLog logBuffer
}

func newRig(t *testing.T, addresses ...string) *rig {
	r := &rig{t: t, options: DefaultOptions(), dns: dnstest.Start(t)}
	r.clock.now = time.Unix(1e9, 0)
	r.options.Addresses, r.options.DNS.Servers = addresses, []string{r.dns.Addr}
	dir := t.TempDir()
	r.env = Env{
		OriginLog: zerolog.New(&r.originLog), DNSLog: zerolog.New(&r.dnsLog), Clock: &r.clock,
		HostsFile: filepath.Join(dir, "hosts"), ResolvConf: filepath.Join(dir, "resolv.conf"),
	}
	return r
}

// load starts the Origin, or replaces it as a reload does, without letting the clock run.
func (r *rig) load() {
	r.t.Helper()
	r.env.Previous = r.Origin
	o, err := New("shop.test", r.options, r.env)
	equal(r.t, "error", err, nil)
	r.t.Cleanup(o.Close)
	if r.Origin != nil {
		r.Close()
	}
	r.Origin = o
}

func (r *rig) start() *rig {
	r.t.Helper()
	r.load()
	r.wait(0)
	return r
}

func (r *rig) wait(seconds int) { r.clock.advance(time.Duration(seconds) * time.Second) }

func get(target string) *upstream.Request {
	return &upstream.Request{Method: "GET", Target: target, Host: "client.test:8080"}
}

// fetchBody is the body, or the cause of the failure.
func (r *rig) fetchBody(req *upstream.Request) string {
	resp, err := r.Fetch(context.Background(), req)
	if err != nil {
		return asFailure(err).Cause.String()
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if err != nil {
		return asFailure(err).Cause.String()
	}
	return string(body)
}

// expectResponses compares the sorted responses to as many requests as want has words.
func (r *rig) expectResponses(want string) {
	r.t.Helper()
	var got []string
	for range strings.Fields(want) {
		got = append(got, r.fetchBody(get("/page")))
		r.wait(0) // for the probes that confirm a suspicion
	}
	slices.Sort(got)
	equal(r.t, "answers", strings.Join(got, " "), want)
}

// expectIPs compares the two IP lists, by the names of their backends.
func (r *rig) expectIPs(backends []*backend, active, inactive string) {
	r.t.Helper()
	names := func(ips []IPStatus) string {
		var names []string
		for _, ip := range ips {
			names = append(names, backends[slices.IndexFunc(backends, func(b *backend) bool { return b.addr == ip.IP })].name)
		}
		return strings.Join(names, " ")
	}
	status := r.Status()
	equal(r.t, "active / inactive", names(status.ActiveIP)+" / "+names(status.InactiveIP), active+" / "+inactive)
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

// eventually is for what another goroutine or the kernel is about to do.
func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(10 * time.Second); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("never happened: %s", what)
		}
	}
}

func writeFile(t *testing.T, path, text string) {
	t.Helper()
	equal(t, "error", os.WriteFile(path, []byte(text), 0o600), nil)
}

func (o *Origin) allExcluded() bool { return o.routing.Load().allExcluded }
