package front

import (
	"bufio"
	"errors"
	"time"

	"github.com/valyala/fasthttp"
	"golang.org/x/sys/unix"

	"tiercache/tier/header"
	"tiercache/tier/message"
	"tiercache/tier/wire"
)

// requestBuffers is what a request needs. An idle connection holds none.
type requestBuffers struct {
	input    *bufio.Reader
	parsed   fasthttp.RequestHeader
	fields   header.List
	request  message.Request
	response response
}

func newRequestBuffers(headLimit int) *requestBuffers {
	w := &requestBuffers{input: bufio.NewReaderSize(nil, headLimit)}
	w.parsed.DisableNormalizing()
	w.parsed.SetNoDefaultContentType(true)
	return w
}

// conn is one HTTP/1 connection.
type conn struct {
	*link
	*requestBuffers
	polling  bool    // inside raw.Read, where input must not wait
	first    [1]byte // read while the connection held no request buffers
	hasFirst bool
	served   int
	next     step
}

// step is what a connection does next.
type step uint8

const (
	awaitRequest step = iota
	readHead
	serveParsed
	hangUp
	hangUpGently
)

func (l *link) serveHTTP1() {
	c := &conn{link: l}
	c.run()
	if c.requestBuffers != nil { // not reached after a panic, when an upload may still be reading it
		c.returnBuffers()
	}
	if c.next == hangUpGently {
		c.linger()
	}
}

func (c *conn) run() {
	if c.server.env.Peer {
		c.rest(time.Now(), peerKeepAlive)
	} else {
		c.rest(time.Now(), c.server.env.HeadTimeout)
	}
	poll := c.poll
	for {
		switch c.next {
		case awaitRequest:
			if c.secure {
				c.awaitSecure()
			} else if c.raw.Read(poll) != nil {
				c.next = hangUp
			}
		case readHead:
			c.next = c.readSlowHead()
		case serveParsed:
			c.next = c.serve()
		default:
			return
		}
	}
}

// poll runs when a plain connection may have input. A request that is whole and
// has no body is served right here, and false then waits for the next.
//
// Staying inside one raw.Read saves the read that would find nothing: the poller
// keeps any readiness that comes after our short read, whereas a new Read call
// forgets it and so has to look.
func (c *conn) poll(uintptr) (done bool) {
	c.polling = true
	defer func() { c.polling = false }()
	for c.next == awaitRequest {
		c.takeBuffers()
		if _, err := c.input.Peek(1); errors.Is(err, unix.EAGAIN) {
			c.returnBuffers()
			return false
		} else if err != nil || !c.wake() {
			c.next = hangUp
			return true
		}
		got, _ := c.input.Peek(c.input.Buffered())
		if end, whole, _ := scanHead(got, 0); !whole || end < len(got) || end == c.input.Size() {
			c.next = readHead
			return true
		}
		c.next = c.parseHead(nil)
		if c.next != serveParsed || c.request.Body != nil || c.request.Header.Has("Upgrade") {
			return true
		}
		// After a first request, look again: one-shot clients send their FIN with it, in the same event.
		// The reaper finds the rare FIN that comes with a later one.
		c.next = c.serve()
		if c.next == awaitRequest && c.served > 1 {
			return false
		}
	}
	return true
}

func (c *conn) awaitSecure() {
	if n, _ := c.stream.Read(c.first[:]); n == 0 || !c.wake() {
		c.next = hangUp
		return
	}
	c.takeBuffers()
	c.hasFirst, c.next = true, readHead
}

// Read feeds the input buffer.
func (c *conn) Read(p []byte) (int, error) {
	switch {
	case c.polling:
		return wire.Read(c.fd, p)
	case c.hasFirst:
		c.hasFirst, p[0] = false, c.first[0]
		return 1, nil
	}
	return c.stream.Read(p)
}

// serve answers the parsed request.
func (c *conn) serve() step {
	if c.trusted != nil && !c.trusted() || c.isAbandonedWrite() {
		return hangUp
	}
	c.served++
	return c.finish(c.server.env.Handler.Serve(&c.request, &c.response))
}

func (c *conn) finish(err error) step {
	if c.departure.ctx != nil {
		c.departure.watched.Store(false)
	}
	next, keepAlive, ended := c.response.finish(err), c.response.keepAlive, c.response.lastWrite
	switch {
	case next != awaitRequest:
		return next
	case c.input.Buffered() > 0:
		return readHead
	}
	c.returnBuffers()
	c.rest(ended, keepAlive)
	return awaitRequest
}

func (c *conn) takeBuffers() {
	c.requestBuffers = c.server.bufferPool.Get().(*requestBuffers)
	c.input.Reset(c)
}

func (c *conn) returnBuffers() {
	c.input.Reset(nil)
	c.request, c.response.conn, c.response.body = message.Request{}, nil, nil
	c.server.bufferPool.Put(c.requestBuffers)
	c.requestBuffers = nil
}
