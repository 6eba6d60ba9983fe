// Package h2 is the server's side of an HTTP/2 connection (RFC 9113).
//
// The loop is the goroutine that reads frames. It serves each request itself, inline, and
// what it queues leaves in one write when it next has to read the socket. A request that is
// about to wait detaches: it keeps the goroutine, and a new one becomes the loop. So a hit
// starts no goroutine, and no request is begun twice.
//
// Conn.mu guards all that streams share, and is never held during I/O or a handler's work.
// Conn.sending orders the writes to the socket, and is taken before mu.
package h2

import (
	"errors"
	"io"
	"sync"
	"time"

	"golang.org/x/net/http2"

	"tiercache/node/front/heads"
	"tiercache/tier/message"
)

const (
	maxStreams = 128
	// maxHandlers also counts the streams that were reset and whose work has not ended.
	maxHandlers = 2 * maxStreams

	// maxFrame is the least that any endpoint takes, and the most that we send or take.
	maxFrame        = 16 << 10
	frameHeaderSize = 9

	defaultWindow = 1<<16 - 1
	maxWindow     = 1<<31 - 1
	maxStreamID   = 1<<31 - 1
)

var (
	errClosed = errors.New("the stream is closed")
	errCalm   = http2.ConnectionError(http2.ErrCodeEnhanceYourCalm)
	errProto  = http2.ConnectionError(http2.ErrCodeProtocol)
)

// Socket is the connection beneath. Its Read must call Conn.BeforeRead whenever it has no input left in hand.
type Socket interface {
	io.Reader
	// Write may hold bytes back until Push.
	io.Writer
	Push() error
	// Interrupt fails the Read under way and all later ones.
	Interrupt()
	// Backlog changes whenever the client takes bytes, and is zero once it has them all.
	Backlog() uint64
}

// Host is the owner of a connection.
type Host interface {
	// Serve answers a request that is well formed as far as HTTP/2 goes. It must call w.MayWait before it waits for anything but w.
	Serve(r *heads.Request, w message.Responder) error
	// Wake claims an idle connection for a request, and reports false if it is being closed.
	Wake() bool
	// Rest says that the connection is idle, and may be so for limit.
	Rest(limit time.Duration)
	// End is the last call. cause is what the loop has panicked with, or nil.
	End(cause error)
}

// Options are shared by a server's connections.
type Options struct {
	MaxHead      int // bytes, as HTTP/1 would have them
	StallTimeout time.Duration
	KeepAlive    time.Duration // until a response sets it
	Draining     func() bool
}

// Conn is one connection.
type Conn struct {
	options *Options
	host    Host
	socket  Socket
	extra   string
	resume  func() // loop; bound once, since a method value is an allocation

	// Only the loop touches these.
	frames  *http2.Framer
	decoder decoder
	word    [4]byte

	sending sync.Mutex

	mu        sync.Mutex
	streams   []*stream // those whose handlers have not returned
	inline    *stream   // the one that the loop is serving
	lastID    uint32
	abandoned []uint32 // reset by us while the client may still have been sending on them
	resting   bool
	keepAlive time.Duration
	ended     bool
	queue     queue
	credit    credit
	intake    intake
	budget    budget
	farewell  farewell
	watch     watch
}

// New returns a connection that does nothing until Start. Every response gets the extra lines, which are in wire form.
func New(options *Options, host Host, socket Socket, extra string) *Conn {
	c := &Conn{options: options, host: host, socket: socket, extra: extra, resting: true, keepAlive: options.KeepAlive}
	c.resume = c.loop
	c.frames = http2.NewFramer(nil, socket)
	c.frames.SetMaxReadFrameSize(maxFrame)
	c.frames.SetReuseFrames()
	c.decoder.init()
	c.credit.window, c.credit.initial, c.credit.changed.L = defaultWindow, defaultWindow, &c.mu
	c.intake.window = connectionIntake
	c.queueGreeting()
	return c
}

// Start serves the connection in the background, until Host.End.
func (c *Conn) Start() {
	go func() {
		if err := c.readGreeting(); err != nil {
			c.end(err)
			return
		}
		c.loop()
	}()
}

func (c *Conn) loop() {
	defer c.survivePanic()
	for {
		s, err := c.readFrame()
		if err != nil {
			err = c.confine(err)
		}
		switch {
		case err != nil:
			c.end(err)
			return
		case s == nil:
		case s.body != nil:
			go s.serve()
		default:
			stillLoop := s.serve()
			if !stillLoop {
				return
			}
		}
	}
}

// readFrame acts on one frame, and returns the stream that it opens, if any.
// The frames that a hit brings are read here, since the framer would allocate for each.
func (c *Conn) readFrame() (*stream, error) {
	if err := c.keepUp(); err != nil {
		return nil, err
	}
	head, err := c.frames.ReadFrameHeader()
	switch {
	case err != nil:
		return nil, err
	case head.Type == http2.FrameHeaders:
		return c.readHeaders(head)
	case head.Type == http2.FrameWindowUpdate:
		return nil, c.readWindowUpdate(head)
	}
	frame, err := c.frames.ReadFrameForHeader(head)
	if err != nil {
		return nil, err
	}
	return nil, c.takeFrame(frame)
}

// detach has another goroutine take the loop over, if s holds it. It needs mu.
func (c *Conn) detach(s *stream) {
	if c.inline == s {
		c.inline = nil
		go c.resume()
	}
}

// find returns the stream unless it is closed. It needs mu.
func (c *Conn) find(id uint32) *stream {
	for _, s := range c.streams {
		if s.id == id && !s.closed {
			return s
		}
	}
	return nil
}

// unopened reports whether the client cannot have opened a stream yet. It needs mu.
func (c *Conn) unopened(id uint32) bool { return id > c.lastID || id%2 == 0 }
