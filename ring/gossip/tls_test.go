package gossip

import (
	"crypto/tls"
	"errors"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"
)

// handshake returns what each side makes of the other.
func handshake(t *testing.T, client, server *tls.Config) (clientErr, serverErr error) {
	t.Helper()
	listener, err := tls.Listen("tcp", "127.0.0.1:0", server)
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	served := make(chan error, 1)
	go func() {
		conn, err := listener.Accept()
		if err == nil {
			defer conn.Close()
			err = conn.(*tls.Conn).Handshake()
		}
		served <- err
	}()
	conn, err := tls.Dial("tcp", listener.Addr().String(), client)
	if err == nil {
		defer conn.Close()
	}
	return err, <-served
}

func TestPeersNeedTheSecret(t *testing.T) {
	t.Parallel()
	a, child := launch(t, "a"), launch(t, "c", asChild)
	stranger := launch(t, "x", func(o *Options, _ *Env) { o.Secret, o.OtherSecrets = otherSecret, []string{a.Options().Secret} })

	farOff := child.ClientTLS(FillProtocol)
	farOff.Time = func() time.Time { return time.Unix(-1e9, 0) }
	if c, s := handshake(t, farOff, a.ServerTLS()); c != nil || s != nil {
		t.Errorf("with a wrong clock: %v, %v", c, s)
	}
	if _, s := handshake(t, stranger.ClientTLS(FillProtocol), a.ServerTLS()); !errors.Is(s, ErrWrongSecret) {
		t.Errorf("a stranger as client: %v", s)
	}
	if c, _ := handshake(t, a.ClientTLS(FillProtocol), stranger.ServerTLS()); !errors.Is(c, ErrWrongSecret) {
		t.Errorf("a stranger as server: %v", c)
	}
	if _, s := handshake(t, &tls.Config{InsecureSkipVerify: true}, a.ServerTLS()); s == nil {
		t.Error("a client without a certificate got in")
	}
	if c, _ := handshake(t, a.ClientTLS(FillProtocol), child.ServerTLS()); !errors.Is(c, errNotParent) {
		t.Errorf("a fill from a child: %v", c)
	}
}

func TestControlClient(t *testing.T) {
	t.Parallel()
	a, b := launch(t, "a", asChild), launch(t, "b")
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.WriteString(w, PeerName(*r.TLS)+" "+r.TLS.NegotiatedProtocol)
	}))
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.Listener = tls.NewListener(server.Listener, a.ServerTLS())
	server.Start()
	defer server.Close()
	resp, err := b.ControlClient().Get(Member{PeerAddress: server.Listener.Addr().(*net.TCPAddr).String()}.URL(PingPath))
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	if body, _ := io.ReadAll(resp.Body); string(body) != "b "+ControlProtocol {
		t.Errorf("the server saw %q", body)
	}
}

func TestSecretRotatesNodeByNode(t *testing.T) {
	t.Parallel()
	a := launch(t, "a")
	b := launch(t, "b", joining(a))
	agree("a b", a, b)
	old, spare := a.Options().Secret, "a secret that stays accepted"
	stale := launch(t, "stale")
	client, server := a.ClientTLS(FillProtocol), b.ServerTLS() // made before, and used throughout

	for step, secrets := range [][]string{{old, otherSecret, spare}, {otherSecret, old, spare}, {otherSecret, spare}} {
		for _, n := range []*node{a, b} {
			o := n.Options()
			o.Secret, o.OtherSecrets = secrets[0], secrets[1:]
			if err := n.Reconfigure(o); err != nil {
				t.Fatal(err)
			}
			c, s := handshake(t, client, server)
			if err := errors.Join(c, s, a.exchange(b.self.Address), b.exchange(a.self.Address)); err != nil {
				t.Fatalf("step %d: %v", step+1, err)
			}
		}
	}
	if _, s := handshake(t, stale.ClientTLS(FillProtocol), server); s == nil || stale.exchange(b.self.Address) == nil {
		t.Error("the old secret still works")
	}
	agree("a b c", a, b, launch(t, "c", joining(a), func(o *Options, _ *Env) { o.Secret = otherSecret }))
}
