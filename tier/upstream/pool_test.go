package upstream

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"tiercache/tier/header"
)

func TestRequestIsSentAsGiven(t *testing.T) {
	want := "POST //a/../b|%2F?c HTTP/1.1\r\nHost: a.test\r\ncookie: a=\"1\";b\r\nContent-Length: 4\r\n\r\nonce"
	got := make([]byte, len(want))
	read := make(chan struct{})
	r := newRig(t, func(p *peer) {
		_, _ = io.ReadFull(p.in, got)
		close(read)
		p.say(plainOK)
	})
	req := post()
	req.Target, req.Header = "//a/../b|%2F?c", header.FromBlock("cookie: a=\"1\";b\r\nContent-Length: 9\r\n")
	r.expectBody(req, "ok")
	<-read
	equal(t, "request", string(got), want)
}

func TestInvalidRequestsAreNotSent(t *testing.T) {
	r := newRig(t, once(plainOK))
	for _, spoil := range []func(*Request){
		func(r *Request) { r.Method = "GET /" },
		func(r *Request) { r.Target = "/ HTTP/1.1" },
		func(r *Request) { r.Host = "a\r\nB: c" },
		func(r *Request) { r.Upgrade = "a\nB: c" },
		func(r *Request) { r.Header.Add("A", "b\r\nC: d") },
		func(r *Request) { r.Header.Add("A b", "c") },
	} {
		req := get()
		spoil(req)
		_, _, err := r.fetch(req)
		expectCause(t, err, BadRequest)
	}
	equal(t, "connections", r.accepted.Load(), 0)
}

func TestConnectionReturnsWithTheLastByte(t *testing.T) {
	eachTransport(t, func(t *testing.T, transport setting) {
		r := newRig(t, func(p *peer) { p.respondToAll(plainOK) }, transport)
		first := r.begin(get())
		expectRead(t, first.Body, "ok")
		equal(t, "idle", r.Idle(), 1)
		second := r.begin(post())
		first.Body.Close() // the connection is no longer its own
		expectRead(t, second.Body, "ok")
		r.expectBody(get(), "ok")
		equal(t, "connections", r.accepted.Load(), 1)
	})
}

func TestWhatHappensWhileIdleSparesTheNextRequest(t *testing.T) {
	for name, mischief := range map[string]func(*peer){
		"close":   func(p *peer) { p.Close() },
		"reset":   (*peer).reset,
		"surplus": func(p *peer) { p.say("HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\nevil") },
	} {
		t.Run(name, func(t *testing.T) {
			eachTransport(t, func(t *testing.T, transport setting) {
				idle, done := make(chan struct{}), make(chan struct{})
				r := newRig(t, func(p *peer) {
					if p.number == 1 {
						once(plainOK)(p)
						<-idle
						mischief(p)
						close(done)
					}
					p.respondToAll(plainOK)
				}, transport)
				r.expectBody(get(), "ok")
				close(idle)
				<-done
				r.expectBody(post(), "ok")
				equal(t, "connections", r.accepted.Load(), 2)
			})
		})
	}
}

func TestSurplusHeldByTLSIsFound(t *testing.T) {
	body := strings.Repeat("x", 4*bufferSize+1000)
	r := newRig(t, func(p *peer) {
		p.respondToAll(fmt.Sprintf("%sContent-Length: %d\r\n\r\n%ssurplus", ok200, len(body), body))
	}, overTLS)
	r.expectBody(get(), body)
	r.expectBody(get(), body)
	equal(t, "connections", r.accepted.Load(), 2)
}

func TestCloseThatCrossesARequest(t *testing.T) {
	var requests atomic.Int32
	r := newRig(t, func(p *peer) {
		p.request()
		requests.Add(1)
		p.say(plainOK)
		if p.request() != nil {
			requests.Add(1)
		}
	})
	r.expectBody(get(), "ok")
	r.expectBody(get(), "ok")
	equal(t, "requests after a retry", requests.Load(), 3)

	_, _, err := r.fetch(post())
	equal(t, "sent", expectCause(t, err, Closed), true)
	equal(t, "stale", errors.Is(err, ErrStale), true)
	equal(t, "requests after a POST", requests.Load(), 4)
}

func TestLateSurplusIsRetried(t *testing.T) {
	r := newRig(t, func(p *peer) {
		once(plainOK)(p)
		once("the rest of the last body" + plainOK)(p)
	})
	r.expectBody(get(), "ok")
	r.expectBody(get(), "ok")
	equal(t, "connections", r.accepted.Load(), 2)
}

func TestIdleConnectionsEnd(t *testing.T) {
	for name, c := range map[string]struct {
		timeout time.Duration
		act     func(*Pool)
	}{
		"timeout": {brief, func(*Pool) {}}, "no reuse": {0, func(*Pool) {}},
		"DropIdle": {time.Hour, (*Pool).DropIdle}, "Close": {time.Hour, (*Pool).Close},
	} {
		t.Run(name, func(t *testing.T) {
			ended := make(chan struct{}, 2)
			r := newRig(t, func(p *peer) {
				p.respondToAll(plainOK)
				ended <- struct{}{}
			}, func(o *PoolOptions) { o.IdleTimeout = c.timeout })
			running := r.begin(get())
			r.expectBody(get(), "ok")
			c.act(r.Pool)
			<-ended
			expectRead(t, running.Body, "ok")
			<-ended
			equal(t, "idle", r.Idle(), 0)
		})
	}
}

func trickle(p *peer, text string) {
	for i := 0; i < len(text) && p.say(text[i:i+1]); i++ {
		time.Sleep(brief / 10)
	}
}

func TestReceiveTimeout(t *testing.T) {
	for name, script := range map[string]func(*peer){
		"silence":        func(*peer) {},
		"trickling head": func(p *peer) { trickle(p, headOfSize(1000)+"ok") },
		"stalled body":   func(p *peer) { p.say(ok200 + "Content-Length: 3\r\n\r\nok") },
		"stalled chunks": func(p *peer) { p.say(ok200 + chunked + "2\r\nok\r\n") },
		"stalled stream": func(p *peer) { p.say(ok200 + "\r\nok") },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			eachTransport(t, func(t *testing.T, transport setting) {
				r := newRig(t, func(p *peer) {
					once(plainOK)(p)
					p.request()
					script(p)
					p.awaitClose()
				}, transport)
				r.expectBody(get(), "ok") // leaves a later deadline on the connection
				req := get()
				req.ReceiveTimeout = brief
				_, _, err := r.fetch(req)
				expectCause(t, err, ReceiveTimeout)
			})
		})
	}
}

func TestTricklingBodyOutlastsTheTimeout(t *testing.T) {
	t.Parallel()
	body := strings.Repeat("x", 80)
	r := newRig(t, func(p *peer) {
		once(ok200 + "Content-Length: 80\r\n\r\n")(p)
		trickle(p, body)
	}, func(o *PoolOptions) { o.ReceiveTimeout = 5 * brief })
	r.expectBody(get(), body)
}

func TestPartOfAChunkIsNotHeldBack(t *testing.T) {
	r := newRig(t, func(p *peer) {
		once(ok200 + chunked + "2\r\nab\r\nff\r\ncd")(p)
		p.awaitClose()
	}, func(o *PoolOptions) { o.ReceiveTimeout = 0 })
	expectRead(t, r.begin(get()).Body, "abcd")
}

func TestCloseDelimitedBodyNeedsACleanEnd(t *testing.T) {
	for name, c := range map[string]struct {
		end       func(*peer)
		transport setting
		whole     bool
	}{
		"reset":             {(*peer).reset, func(*PoolOptions) {}, false},
		"TLS with alert":    {func(p *peer) { p.Close() }, overTLS, true},
		"TLS without alert": {func(p *peer) { p.tcp.Close() }, overTLS, false},
	} {
		t.Run(name, func(t *testing.T) {
			read := make(chan struct{})
			resp := newRig(t, func(p *peer) {
				once(ok200 + "\r\nok")(p)
				<-read
				c.end(p)
			}, c.transport).begin(get())
			close(read)
			if _, err := io.ReadAll(resp.Body); c.whole {
				equal(t, "error", err, nil)
			} else {
				expectCause(t, err, Closed)
			}
		})
	}
}

func TestCancelling(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	r := newRig(t, func(p *peer) {
		if p.number == 1 {
			once(ok200 + "\r\n")(p)
		} else {
			p.request()
			cancel()
		}
		p.awaitClose()
	})
	resp, err := r.Do(ctx, get())
	equal(t, "error", err, nil)
	defer resp.Body.Close()
	_, err = r.Do(ctx, get())
	equal(t, "error of the wait", err, context.Canceled)
	_, err = io.ReadAll(resp.Body)
	expectCause(t, err, BadRequest)
	equal(t, "body's error is the context's", errors.Is(err, context.Canceled), true)
}

// A Close or cancellation that races with the last byte must not hit the connection's next user.
func TestGivingUpNeverHarmsAnotherRequest(t *testing.T) {
	r := newRig(t, func(p *peer) {
		for req := p.request(); req != nil; req = p.request() {
			p.say(fmt.Sprintf("%sContent-Length: %d\r\n\r\n%s", ok200, len(req.RequestURI), req.RequestURI))
		}
	})
	var running sync.WaitGroup
	for worker := range 4 {
		running.Go(func() {
			for i := range 300 {
				ctx, cancel := context.WithCancel(t.Context())
				defer cancel()
				req := &Request{Method: "POST", Target: fmt.Sprint("/", worker, "/", i)}
				resp, err := r.Do(ctx, req)
				if err != nil {
					t.Error(err)
					return
				}
				running.Go([]func(){func() {}, cancel, func() { resp.Body.Close() }}[i%3])
				if body, err := io.ReadAll(resp.Body); (err == nil || i%3 == 0) && string(body) != req.Target {
					t.Errorf("%s: got %q, %v", req.Target, body, err)
				}
			}
		})
	}
	running.Wait()
}

func TestOnSilence(t *testing.T) {
	eachTransport(t, func(t *testing.T, transport setting) {
		asked, gone := make(chan struct{}), errors.New("gone")
		calls := 0
		r := newRig(t, func(p *peer) {
			<-asked // under TLS this holds up the handshake
			once(ok200 + "\r\n")(p)
			p.awaitClose()
		}, transport)
		var reason error
		r.options.Silence, r.options.OnSilence = brief/10, func(context.Context) error {
			if calls++; calls == 3 {
				close(asked)
			}
			return reason
		}
		resp := r.begin(get())
		reason = gone
		_, err := io.ReadAll(resp.Body)
		expectCause(t, err, ReceiveTimeout)
		equal(t, "the verdict is in the error", errors.Is(err, gone), true)
	})
}

func TestConnectFailures(t *testing.T) {
	mute, err := net.Listen("tcp", "127.0.0.1:0")
	equal(t, "error", err, nil)
	options := PoolOptions{Address: mute.Addr().String(), ConnectTimeout: brief}
	overTLS(&options)
	_, err = NewPool(options).Do(t.Context(), post())
	equal(t, "sent", expectCause(t, err, ConnectTimeout), false)

	mute.Close()
	options.ConnectTimeout = ample
	_, err = NewPool(options).Do(t.Context(), post())
	equal(t, "sent", expectCause(t, err, ConnectFailed), false)
}

func TestTunnel(t *testing.T) {
	eachTransport(t, func(t *testing.T, transport setting) {
		r := newRig(t, func(p *peer) {
			req := p.request()
			p.say("HTTP/1.1 101 x\r\nConnection: upgrade\r\nUpgrade: " + req.Header.Get("Upgrade") + "\r\n\r\nearly ")
			heard, _ := io.ReadAll(p.in)
			p.say(string(heard))
		}, transport, func(o *PoolOptions) { o.ReceiveTimeout = 3 * brief })
		ctx, cancel := context.WithCancel(t.Context())
		resp, err := r.Do(ctx, &Request{Method: "GET", Target: "/", Upgrade: "websocket"})
		cancel()
		equal(t, "error", err, nil)
		defer resp.Tunnel.Close()
		resp.Body.Close()
		equal(t, "protocol", resp.Upgrade, "websocket")
		time.Sleep(4 * brief) // past any deadline left behind
		_, err = io.WriteString(resp.Tunnel, "late")
		equal(t, "error", errors.Join(err, resp.Tunnel.CloseWrite()), nil)
		heard, err := io.ReadAll(resp.Tunnel)
		equal(t, "error", err, nil)
		equal(t, "heard", string(heard), "early late")
	})
}
