package upstream

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	maxIdle = 1024

	// A server may close an idle connection just as a request sets out. One that
	// cannot be sent again therefore takes only a connection used this recently.
	maxIdleForOneShot = time.Second
)

// ErrStale is in a Failure when a reused connection ended before any response and
// the request could not be sent again. It says nothing of the upstream's health.
var ErrStale = errors.New("the reused connection had been closed")

// PoolOptions describe one upstream address.
type PoolOptions struct {
	Address string      // host:port
	TLS     *tls.Config // nil for plain TCP
	ToPeer  bool        // it is another node, to which no request signs the connection in

	ConnectTimeout time.Duration // for TCP and TLS together; 0: only ctx limits it
	ReceiveTimeout time.Duration // for a whole head, and for each silence in a body; 0: likewise
	IdleTimeout    time.Duration // 0: no reuse

	// OnSilence, if set, is called each time a connect, handshake, read or write has
	// been stuck for Silence, by the goroutine that waits. An error ends the
	// exchange as ReceiveTimeout.
	Silence   time.Duration
	OnSilence func(ctx context.Context) error

	// OnSurplus, if set, is called when a connection is dropped because it
	// carried bytes that belong to no response.
	OnSurplus func()
}

// Pool holds the connections to one address. Nothing runs on behalf of an idle
// connection, and it holds no buffer of the pool's.
type Pool struct {
	options PoolOptions

	idleCount atomic.Int32
	epoch     atomic.Uint32 // connections of an earlier one are not taken back

	mu      sync.Mutex
	idle    []*conn // longest idle first
	reaper  *time.Timer
	reaping bool
	closed  bool
}

// NewPool makes a pool. It connects only when asked to.
func NewPool(o PoolOptions) *Pool {
	if o.TLS != nil && o.TLS.ServerName == "" {
		o.TLS = o.TLS.Clone()
		o.TLS.ServerName, _, _ = net.SplitHostPort(o.Address)
	}
	if o.OnSilence == nil {
		o.Silence = 0
	}
	return &Pool{options: o}
}

// Do sends req, with its Host and Target as given, and returns once the final
// response's head is in. Cancelling ctx ends the wait and, later, the body.
// Errors other than ctx's are *Failure. After a Failure that is not
// Sent, req.Body has not been read; after any error, what Response.Body's Close
// promises about req.Body holds too.
func (p *Pool) Do(ctx context.Context, req *Request) (*Response, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if err := req.validate(); err != nil {
		return nil, &Failure{Cause: BadRequest, Err: err}
	}
	sent, unread := false, false
	for !sent {
		c := p.take(req.Replayable())
		if c == nil {
			break
		}
		resp, failure := p.exchange(ctx, c, req)
		if failure == nil || !errors.Is(failure.Err, ErrStale) || failure.Sent && !req.Replayable() {
			return outcome(ctx, resp, failure)
		}
		sent, unread = failure.Sent, failure.Unread
	}
	var resp *Response
	c, failure := p.dial(ctx, req)
	if failure == nil {
		resp, failure = p.exchange(ctx, c, req)
	}
	if failure != nil && sent {
		failure.Unread, failure.Sent = unread && !failure.Sent, true
	}
	return outcome(ctx, resp, failure)
}

func outcome(ctx context.Context, resp *Response, failure *Failure) (*Response, error) {
	if failure == nil {
		return resp, nil
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	// A dial can notice the caller's deadline before ctx does.
	if deadline, ok := ctx.Deadline(); ok && time.Until(deadline) <= 0 {
		return nil, context.DeadlineExceeded
	}
	return nil, failure
}

// Idle is the number of connections waiting for a request.
func (p *Pool) Idle() int { return int(p.idleCount.Load()) }

// DropIdle closes the idle connections. Those in use close when their exchange ends.
func (p *Pool) DropIdle() {
	p.mu.Lock()
	p.epoch.Add(1)
	dropped := p.idle
	p.idle = nil
	p.countIdle()
	if p.reaping && p.reaper.Stop() {
		p.reaping = false
	}
	p.mu.Unlock()
	closeAll(dropped)
}

// Close ends reuse. Running exchanges finish, and Do still works, with a
// connection for each request: a caller may have chosen the pool just before.
func (p *Pool) Close() {
	p.mu.Lock()
	p.closed = true
	if p.reaper != nil {
		p.reaper.Stop()
	}
	p.mu.Unlock()
	p.DropIdle()
}

// take returns the connection used last, which is the likeliest to be alive and
// lets the others age out.
func (p *Pool) take(replayable bool) *conn {
	p.mu.Lock()
	defer p.mu.Unlock()
	last := len(p.idle) - 1
	if last < 0 || !replayable && now()-p.idle[last].idleSince > maxIdleForOneShot {
		return nil
	}
	c := p.idle[last]
	p.idle[last] = nil
	p.idle = p.idle[:last]
	p.countIdle()
	return c
}

func (p *Pool) put(c *conn) {
	c.reused, c.idleSince = true, now()
	p.mu.Lock()
	keep := !p.closed && c.epoch == p.epoch.Load() && len(p.idle) < maxIdle && idleConns.hasRoom()
	if keep {
		p.idle = append(p.idle, c)
		p.countIdle()
		if !p.reaping {
			p.reapIn(p.options.IdleTimeout)
		}
	}
	p.mu.Unlock()
	if !keep {
		c.close()
	}
}

func (p *Pool) reapIn(d time.Duration) {
	p.reaping = true
	if p.reaper == nil {
		p.reaper = time.AfterFunc(d, p.reap)
	} else {
		p.reaper.Reset(d)
	}
}

func (p *Pool) reap() {
	p.mu.Lock()
	oldest := now() - p.options.IdleTimeout
	n := 0
	for n < len(p.idle) && p.idle[n].idleSince <= oldest {
		n++
	}
	expired := slices.Clone(p.idle[:n])
	p.idle = slices.Delete(p.idle, 0, n)
	p.countIdle()
	p.reaping = false
	if len(p.idle) > 0 {
		p.reapIn(p.idle[0].idleSince - oldest)
	}
	p.mu.Unlock()
	closeAll(expired)
}

func closeAll(conns []*conn) {
	for _, c := range conns {
		c.close()
	}
}

func (p *Pool) noteSurplus() {
	if p.options.OnSurplus != nil {
		p.options.OnSurplus()
	}
}
