package h3

import (
	"context"
	"errors"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/quicvarint"
)

// fieldsAllowance is what HTTP/3's way of counting adds to a head of 1,000 fields.
const fieldsAllowance = 32 * 1000

// conn is one connection. Each of its streams has a goroutine.
type conn struct {
	options *Options
	quic    *quic.Conn
	control *quic.SendStream
	opened  [streamDecoder + 1]atomic.Bool // the client's streams of which there is one each

	mu        sync.Mutex
	nextID    quic.StreamID // above those of the requests taken
	streams   int           // whose goroutines run
	serving   int           // those of them that have sent a head
	idleSince time.Time
	keepAlive time.Duration
	farewell  farewell
}

func newConn(options *Options, accepted *quic.Conn) (c *conn, err error) {
	c = &conn{options: options, quic: accepted, idleSince: time.Now(), keepAlive: options.HeadTimeout}
	c.control, err = accepted.OpenUniStream()
	if err != nil {
		return c, err
	}
	// The defaults leave QPACK without a dynamic table, so no head waits for another stream.
	settings := quicvarint.Append([]byte{settingMaxFieldSection}, uint64(options.MaxHead+fieldsAllowance))
	return c, c.control.TryWriteAll(appendFrame([]byte{streamControl}, frameSettings, settings))
}

// serve returns when the connection has closed. Handlers may outlive it, and find their streams closed.
func (c *conn) serve() {
	go c.acceptUniStreams()
	for {
		accepted, err := c.quic.AcceptStream(context.Background())
		if err != nil {
			return
		}
		admitted := c.admit(accepted.StreamID())
		if admitted {
			go c.serveStream(accepted)
			continue
		}
		accepted.CancelRead(codeRequestRejected)
		accepted.CancelWrite(codeRequestRejected)
		accepted.ReleaseStreamCredit()
	}
}

func (c *conn) admit(id quic.StreamID) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.farewell.final {
		return false
	}
	c.nextID = id + 4
	c.streams++
	return true
}

func (c *conn) noteStreamEnded() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.streams--
}

// noteServing follows requests whose heads have come. One that never completes counts as idle time.
func (c *conn) noteServing(change int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.serving += change
	if c.serving == 0 {
		c.idleSince = time.Now()
	}
}

func (c *conn) close(code quic.ApplicationErrorCode) { _ = c.quic.CloseWithError(code, "") }

// closeIfAtFault ends the connection if err is a connectionError.
func (c *conn) closeIfAtFault(err error) {
	if code, ok := errors.AsType[connectionError](err); ok {
		c.close(quic.ApplicationErrorCode(code))
	}
}

func (c *conn) acceptUniStreams() {
	for {
		accepted, err := c.quic.AcceptUniStream(context.Background())
		if err != nil {
			return
		}
		go func() {
			defer accepted.ReleaseStreamCredit()
			c.closeIfAtFault(c.readUniStream(accepted))
		}()
	}
}

func (c *conn) readUniStream(s *quic.ReceiveStream) error {
	frames := frameReader{source: s}
	kind, err := frames.readNumber()
	if err != nil || kind > streamDecoder {
		s.CancelRead(codeStreamCreation)
		return nil
	}
	repeated := c.opened[kind].Swap(true)
	switch {
	case repeated || kind == streamPush:
		return connectionError(codeStreamCreation)
	case kind == streamControl:
		return readControl(&frames)
	}
	_, _ = io.Copy(io.Discard, s) // without dynamic tables, QPACK's streams have nothing to say
	return connectionError(codeClosedCritical)
}

// readControl holds the client to the frames that belong here. None matters to a server that has no push and no dynamic table.
func readControl(frames *frameReader) error {
	for first := true; ; first = false {
		kind, err := frames.next()
		switch {
		case err != nil:
			return connectionError(codeClosedCritical)
		case first && kind != frameSettings:
			return connectionError(codeMissingSettings)
		case !first && kind != frameGoAway && kind != frameMaxPushID && kind != frameCancelPush:
			return connectionError(codeFrameUnexpected)
		}
	}
}
