package front

import (
	"crypto/tls"
	"errors"
	"io"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"tiercache/tier/wire"
)

// serveTLS gives the link to whatever speaks the protocol that its client chooses.
func (l *link) serveTLS(config *tls.Config) {
	env := &l.server.env
	beneath := &recordConn{Conn: wire.NewConn(l.tcp, l.raw), watch: &l.sending}
	secured := tls.Server(beneath, config)
	protocol, err := l.handshake(secured)
	if err == nil && env.Peer && protocol != env.FillProtocol {
		ended := l.server.handoff.admit(l, secured)
		l.server.handshaking.Add(-1)
		<-ended
		return
	}
	l.server.handshaking.Add(-1)
	l.stream = secured
	switch {
	case err != nil:
		l.reportHandshake(err)
	case protocol == challengeProtocol:
	case protocol == "h2":
		l.serveHTTP2(secured, beneath)
	case l.server.crowdedByFills():
		l.server.refusals.Warn().Msg("turning fills away, to keep the peer port open for purges")
	default:
		l.serveHTTP1()
	}
}

func (l *link) handshake(secured *tls.Conn) (protocol string, err error) {
	env := &l.server.env
	_ = l.tcp.SetDeadline(time.Now().Add(env.HeadTimeout))
	if err := secured.Handshake(); err != nil {
		return "", err
	}
	_ = l.tcp.SetDeadline(time.Time{})
	if l.severed.Load() { // cut's deadline may just have been undone
		return "", io.EOF
	}
	state := secured.ConnectionState()
	if env.Peer {
		l.trusted = env.Trust(state)
	}
	return state.NegotiatedProtocol, nil
}

// reportHandshake is silent on clients' ports, where anyone can fail as often as they like.
func (l *link) reportHandshake(err error) {
	switch log := &l.server.refusals; {
	case !l.server.env.Peer, errors.Is(err, io.EOF), errors.Is(err, unix.ECONNRESET):
	case errors.Is(err, os.ErrDeadlineExceeded):
		log.Warn().Stringer("from", l.remote).Msg("closed a connection to the peer port: its handshake took too long")
	default:
		log.Warn().Err(err).Stringer("from", l.remote).Msg("refused a connection to the peer port: it does not hold the cluster secret")
	}
}
