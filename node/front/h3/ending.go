package h3

import (
	"time"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/quicvarint"
)

const (
	// A first GOAWAY refuses nothing, since requests may be on their way. A second, this much later, names the last.
	farewellPatience = time.Second
	hurriedKeepAlive = time.Second
	maxStreamID      = 1<<62 - 4

	// Closing drops what is unacknowledged, and quic-go does not say what that is. But it would be
	// sending it again, so a connection that has sent nothing for many round trips has delivered all.
	leastQuiet      = time.Second
	quietRoundTrips = 16

	// Clients also drop what they have buffered and not read. One that was slow to take a response gets as long again, up to this.
	maxReadingTime = 10 * time.Second
)

type farewell struct {
	began      time.Time
	final      bool
	closing    bool
	readBy     time.Time // when the client should have read what it was sent
	packets    uint64    // sent, as of the last look
	quietSince time.Time // when that last changed
}

// look does not wait.
func (c *conn) look(now time.Time, hurried bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	limit := c.keepAlive
	if hurried {
		limit = min(limit, hurriedKeepAlive)
	}
	switch f := &c.farewell; {
	case f.began.IsZero():
		if c.options.Draining() || c.serving == 0 && now.Sub(c.idleSince) > limit {
			c.beginFarewell()
		}
	case !f.final:
		if now.Sub(f.began) >= farewellPatience {
			f.final, f.quietSince = true, now
			c.sendGoAway(c.nextID)
		}
	case c.streams == 0 && !f.closing:
		c.closeIfDelivered(now)
	}
}

// allowReading follows a response for which the client has kept us waiting so long.
func (c *conn) allowReading(waited time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if readBy := time.Now().Add(min(waited, maxReadingTime)); readBy.After(c.farewell.readBy) {
		c.farewell.readBy = readBy
	}
}

// beginFarewell needs mu.
func (c *conn) beginFarewell() {
	if c.farewell.began.IsZero() {
		c.farewell.began = time.Now()
		c.sendGoAway(maxStreamID)
	}
}

// sendGoAway needs mu. A client that grants no window for it learns from the rejection of its requests.
func (c *conn) sendGoAway(firstRefused quic.StreamID) {
	_ = c.control.TryWriteAll(appendFrame(nil, frameGoAway, quicvarint.Append(nil, uint64(firstRefused))))
}

// closeIfDelivered needs mu.
func (c *conn) closeIfDelivered(now time.Time) {
	f, stats := &c.farewell, c.quic.ConnectionStats()
	if stats.PacketsSent != f.packets {
		f.packets, f.quietSince = stats.PacketsSent, now
	}
	quiet := now.Sub(f.quietSince) >= max(leastQuiet, quietRoundTrips*stats.SmoothedRTT)
	if quiet && now.After(f.readBy) || min(now.Sub(f.began), now.Sub(c.idleSince)) > farewellPatience+c.options.StallTimeout {
		f.closing = true
		go c.close(codeNoError)
	}
}
