package front

import (
	"errors"
	"io"
	"time"

	"golang.org/x/sys/unix"

	"tiercache/node/front/proxyproto"
)

// takeProxyHeader makes the link that of the client whom its proxy names, and reports whether it may go on.
func (l *link) takeProxyHeader() bool {
	l.rest(time.Now(), l.server.env.HeadTimeout)
	header, err := l.readProxyHeader()
	if errors.Is(err, proxyproto.ErrMissing) || errors.Is(err, proxyproto.ErrMalformed) {
		l.server.refusals.Warn().Err(err).Stringer("from", l.remote).Msg("closed a connection to a PROXY port")
	}
	if err != nil {
		return false
	}
	l.nameless = !header.Source.IsValid()
	if !l.nameless {
		l.remote, l.port = header.Source.Addr().Unmap(), int(header.Destination.Port())
	}
	return l.wake()
}

// readProxyHeader looks before it reads, so that whatever follows the header stays in the socket.
func (l *link) readProxyHeader() (proxyproto.Header, error) {
	var start [proxyproto.MaxNeeded]byte
	for taken := 0; ; {
		seen, err := l.awaitInput(start[taken:])
		if err != nil {
			return proxyproto.Header{}, err
		}
		header, err := proxyproto.Parse(start[:taken+seen])
		if err == nil {
			_, err = io.CopyN(io.Discard, l.tcp, int64(header.Size-taken))
		}
		if !errors.Is(err, proxyproto.ErrIncomplete) {
			return header, err
		}
		if _, err := io.ReadFull(l.tcp, start[taken:taken+seen]); err != nil {
			return header, err
		}
		taken += seen
	}
}

// awaitInput copies some input to p without consuming it.
func (l *link) awaitInput(p []byte) (n int, err error) {
	waited := l.raw.Read(func(fd uintptr) bool {
		n, _, err = unix.Recvfrom(int(fd), p, unix.MSG_PEEK)
		return !errors.Is(err, unix.EAGAIN)
	})
	if err == nil && n == 0 {
		err = io.EOF
	}
	return n, errors.Join(waited, err)
}
