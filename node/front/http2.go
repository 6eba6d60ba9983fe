package front

import (
	"crypto/tls"
	"time"

	"golang.org/x/sys/unix"

	"tiercache/node/front/h2"
	"tiercache/node/front/heads"
	"tiercache/tier/message"
)

// maxUnsentFrames keeps an HTTP/2 connection's streams taking turns, and not waiting behind megabytes.
const maxUnsentFrames = 128 << 10

// multiplexed is a connection that speaks HTTP/2. It is the h2.Socket and the h2.Host.
type multiplexed struct {
	*link
	secured *tls.Conn
	beneath *recordConn
}

// serveHTTP2 returns at once, so that an idle connection does not keep the stack that its handshake has grown.
func (l *link) serveHTTP2(secured *tls.Conn, beneath *recordConn) {
	_ = l.raw.Control(func(fd uintptr) { // without it, streams merely take longer turns
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, maxUnsentFrames)
	})
	m := &multiplexed{l, secured, beneath}
	streams := h2.New(&l.server.http2, m, m, l.altSvc)
	beneath.beforeRead = streams.BeforeRead
	l.streams.Store(streams)
	m.Rest(l.server.env.HeadTimeout)
	streams.Start()
}

func (m *multiplexed) Read(p []byte) (int, error) { return m.secured.Read(p) }

func (m *multiplexed) Write(p []byte) (int, error) {
	m.beneath.hold()
	return m.secured.Write(p)
}

func (m *multiplexed) Push() error { return m.beneath.push() }

func (m *multiplexed) Interrupt() { _ = m.tcp.SetReadDeadline(longAgo) }

func (m *multiplexed) Backlog() uint64 {
	state := m.sendState()
	if state.queued == 0 {
		return 0
	}
	return uint64(state.writes)<<32 | uint64(state.queued)
}

func (m *multiplexed) Wake() bool { return m.wake() }

func (m *multiplexed) Rest(limit time.Duration) { m.rest(time.Now(), limit) }

// End lingers: an HTTP/2 client writes for as long as it reads, which would reset the end of its responses away.
func (m *multiplexed) End(panicked error) {
	defer m.close()
	if panicked != nil {
		m.server.logPanic(panicked)
		m.cut()
	}
	m.wake()
	m.linger()
}

func (m *multiplexed) Serve(r *heads.Request, w message.Responder) error {
	r.Proto, r.Remote, r.Nameless, r.Port = "2", m.remote, m.nameless, m.port
	return m.server.serveStream(r, w)
}
