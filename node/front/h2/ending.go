package h2

import (
	"encoding/binary"
	"errors"
	"fmt"
	"runtime/debug"
	"time"

	"golang.org/x/net/http2"
)

// A first GOAWAY refuses nothing, since requests may be on their way. The answer to a ping
// behind it shows that they have all come, and a second GOAWAY then names the last.
const (
	farewellPing     = "farewell"
	farewellPatience = time.Second // for that answer
)

type farewell struct {
	began  time.Time
	final  bool
	lastID uint32 // once final
}

func (f *farewell) begun() bool { return !f.began.IsZero() }

// beginFarewell needs mu.
func (c *Conn) beginFarewell() {
	if !c.farewell.begun() {
		c.farewell.began = time.Now()
		c.queueGoAway(maxStreamID, http2.ErrCodeNo)
		c.queue.add(http2.FramePing, 0, 0, []byte(farewellPing))
	}
}

// closeToNewStreams needs mu.
func (c *Conn) closeToNewStreams() {
	if !c.farewell.final {
		c.farewell.final, c.farewell.lastID = true, c.lastID
		c.queueGoAway(c.lastID, http2.ErrCodeNo)
		c.settle()
	}
}

func (c *Conn) queueGoAway(lastID uint32, code http2.ErrCode) {
	c.queue.add(http2.FrameGoAway, 0, 0, binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(nil, lastID), uint32(code)))
}

// settle lets a connection that has nothing left to do idle, or end. It needs mu.
func (c *Conn) settle() {
	switch {
	case len(c.streams) > 0 || c.ended:
	case c.farewell.final:
		c.socket.Interrupt()
	case !c.resting:
		c.resting = true
		c.host.Rest(c.keepAlive)
	}
}

// abort closes every stream, and has the loop end. It needs mu.
func (c *Conn) abort() {
	if c.ended {
		return
	}
	c.ended = true
	for _, s := range c.streams {
		s.close()
	}
	c.socket.Interrupt()
}

// end is the loop's last step. Handlers may outlive it, and find their streams closed.
func (c *Conn) end(cause error) {
	c.sayLastWord(cause)
	_ = c.flush() // the client may have gone
	c.host.End(nil)
}

func (c *Conn) sayLastWord(cause error) {
	code, _ := errors.AsType[http2.ConnectionError](cause)
	if errors.Is(cause, http2.ErrFrameTooLarge) {
		code = http2.ConnectionError(http2.ErrCodeFrameSize)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case !c.farewell.final:
		c.queueGoAway(c.lastID, http2.ErrCode(code))
	case code != 0:
		c.queueGoAway(c.farewell.lastID, http2.ErrCode(code))
	}
	c.abort()
}

// survivePanic is for the loop's own faults. The host looks after its handler's.
func (c *Conn) survivePanic() {
	if cause := recover(); cause != nil {
		c.sayLastWord(nil)
		c.host.End(fmt.Errorf("%v\n%s", cause, debug.Stack()))
	}
}
