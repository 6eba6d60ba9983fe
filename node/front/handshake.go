package front

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"runtime"
	"time"

	"golang.org/x/sys/unix"

	"tiercache/tier/wire"
)

// handshake reports whether the connection is ours to serve. One that chose
// another protocol has been served by net/http when it returns.
func (c *conn) handshake(config *tls.Config) bool {
	ours, ended := c.negotiate(config)
	if ended != nil {
		<-ended
		if !c.server.env.Peer {
			// An HTTP/2 client writes for as long as it reads, which would reset the end of its responses away.
			c.next = hangUpGently
		}
	}
	return ours
}

// negotiate gives a channel, closed at the connection's end, if it has handed the connection to net/http.
func (c *conn) negotiate(config *tls.Config) (ours bool, ended <-chan struct{}) {
	defer c.server.handshaking.Add(-1)
	env := &c.server.env
	beneath := &keepOpenConn{Conn: watchedConn{wire.NewConn(c.tcp, c.raw), &c.sending}}
	secured := tls.Server(beneath, config)
	if env.Peer {
		secured = tls.Server(beneath.Conn, config)
	}
	ctx, cancel := context.WithTimeout(context.Background(), env.HeadTimeout)
	defer cancel()
	if err := secured.HandshakeContext(ctx); err != nil {
		if env.Peer && !errors.Is(err, io.EOF) && !errors.Is(err, unix.ECONNRESET) {
			c.server.refusals.Warn().Err(err).Stringer("from", c.remote).Msg("refused a connection to the peer port: it does not hold the cluster secret")
		}
		return false, nil
	}
	if env.Peer {
		c.trusted = env.Trust(secured.ConnectionState())
	}
	protocol := secured.ConnectionState().NegotiatedProtocol
	beneath.multiplexed = protocol == "h2"
	if beneath.multiplexed {
		c.limitUnsentFrames()
	}
	if env.Peer && protocol != env.FillProtocol || beneath.multiplexed {
		return false, c.server.handoff.admit(c, secured)
	}
	if c.server.crowdedByFills() {
		c.server.refusals.Warn().Msg("turning fills away, to keep the peer port open for purges")
		return false, nil
	}
	c.stream = secured
	return true, nil
}

// keepOpenConn is a connection whose Close only ends its user's waits, so that its owner can still linger.
type keepOpenConn struct {
	net.Conn
	multiplexed bool
}

func (c *keepOpenConn) Close() error { return c.SetDeadline(time.Unix(1, 0)) }

// shortWrite is the size below which a write costs more in system calls than in bytes.
const shortWrite = 4 << 10

// Write lets an HTTP/2 connection's other streams run first. net/http flushes whenever
// it has no frame queued, so what they queue meanwhile goes in one write and not in many.
func (c *keepOpenConn) Write(p []byte) (int, error) {
	if c.multiplexed && len(p) < shortWrite {
		runtime.Gosched()
	}
	return c.Conn.Write(p)
}
