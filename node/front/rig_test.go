package front_test

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"go.uber.org/goleak"

	"tiercache/node/e2e/rig"
	"tiercache/node/front"
	"tiercache/tier/header"
	"tiercache/tier/message"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// large is more than the kernel's buffers hold.
const large = 16 << 20

// echo answers with what it understood of a request, or acts as its target says.
type echo struct {
	keepAlive time.Duration
	entered   chan struct{} // gets a value from each /wait and /endless
	release   chan struct{}
	broken    chan error // gets the error that ends /endless

	onlyEchoes atomic.Bool
	unsafe     atomic.Int64 // requests that would not keep to their lines in HTTP/1

	mu     sync.Mutex
	served []string
}

func (e *echo) Refuse(_ *message.Request, w message.Responder, status int, why string) error {
	w.Start(status, nil, int64(len(why)))
	return w.Write([]byte(why))
}

func (e *echo) Serve(r *message.Request, w message.Responder) error {
	w.SetKeepAlive(e.keepAlive)
	if strings.ContainsAny(r.Method+r.Target+r.Host, " \r\n\x00") ||
		slices.ContainsFunc(r.Header, func(f header.Field) bool { return !header.ValidName(f.Name) || !header.ValidValue(f.Value) }) {
		e.unsafe.Add(1)
	}
	action := r.Target
	if e.onlyEchoes.Load() {
		action = ""
	}
	switch action {
	case "/panic":
		panic(errors.New("on purpose"))
	case "/wait":
		e.entered <- struct{}{}
		<-e.release
	case "/watch":
		gone := w.Watch().Done()
		e.entered <- struct{}{}
		<-gone
		e.broken <- message.ErrGone
		<-e.release
	case "/unread":
		r.Body = nil
	case "/large":
		w.Start(http.StatusOK, nil, large)
		return w.Write(make([]byte, large))
	case "/endless":
		e.entered <- struct{}{}
		w.Start(http.StatusOK, nil, -1)
		for piece := make([]byte, 64<<10); ; {
			if err := w.Write(piece); err != nil {
				e.broken <- err
				return err
			}
		}
	case "/short":
		w.Start(http.StatusOK, nil, 9)
		return w.Write([]byte("half"))
	case "/unsized", "/broken":
		w.Start(http.StatusOK, nil, -1)
		if err := w.Write([]byte("half")); err != nil || r.Target == "/unsized" {
			return err
		}
		return io.ErrUnexpectedEOF
	}
	var body []byte
	if r.Body != nil {
		var err error
		if body, err = io.ReadAll(r.Body); err != nil {
			return e.Refuse(r, w, http.StatusBadRequest, "The body broke off.")
		}
	}
	text := fmt.Sprintf("%s %s%s %s", r.Method, r.Host, r.Target, body)
	e.mu.Lock()
	e.served = append(e.served, text)
	e.mu.Unlock()
	if w.Start(http.StatusOK, nil, int64(len(text))); r.Method == http.MethodHead {
		return nil
	}
	return w.Write([]byte(text))
}

// take gives the requests served since the last call.
func (e *echo) take() []string {
	e.mu.Lock()
	defer e.mu.Unlock()
	served := e.served
	e.served = nil
	return served
}

// site is a server with a plain and a TLS listener.
type site struct {
	*front.Server
	*echo
	plain, secure string
	certificate   rig.Certificate
	stop          func(context.Context)
}

func start(t testing.TB, env front.Env, keepAlive time.Duration) *site {
	t.Helper()
	s := &site{certificate: rig.NewCertificate(t, "a.test")}
	s.echo = &echo{keepAlive: keepAlive, entered: make(chan struct{}, 8), release: make(chan struct{}), broken: make(chan error, 8)}
	env.Handler, env.MaxConnections = s.echo, 1000
	s.Server = front.New(env)
	var certificates front.Certificates
	certificates.Install([]tls.Certificate{s.certificate.Pair})
	for address, secure := range map[*string]*tls.Config{&s.plain: nil, &s.secure: certificates.Config()} {
		l, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.ParseIP(rig.NewIP())})
		if err != nil {
			t.Fatal(err)
		}
		*address = l.Addr().String()
		s.Server.Serve(front.Port{Listener: l, TLS: secure})
	}
	var once sync.Once
	s.stop = func(ctx context.Context) { once.Do(func() { s.Shutdown(ctx) }) }
	t.Cleanup(func() {
		s.stop(ended())
		rig.Eventually(t, "every connection has ended", func() bool { return s.Connections() == 0 })
	})
	return s
}

func ended() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}

// onBothPorts runs a test over plain HTTP/1, and over TLS, which takes another path through the server.
func onBothPorts(t *testing.T, env front.Env, keepAlive time.Duration, test func(t *testing.T, s *site, dial func() *rig.Wire)) {
	t.Parallel()
	t.Run("plain", func(t *testing.T) {
		t.Parallel()
		s := start(t, env, keepAlive)
		test(t, s, func() *rig.Wire { return rig.Dial(t, s.plain, nil) })
	})
	t.Run("tls", func(t *testing.T) {
		t.Parallel()
		s := start(t, env, keepAlive)
		test(t, s, func() *rig.Wire { return rig.Dial(t, s.secure, s.certificate.Trust("a.test")) })
	})
}

func get(target string, lines ...string) string { return head("GET "+target, lines...) }
func post(lines ...string) string               { return head("POST /", lines...) }

func head(start string, lines ...string) string {
	return strings.Join(append([]string{start + " HTTP/1.1", "Host: a.test"}, lines...), "\r\n") + "\r\n\r\n"
}

func expectBody(t *testing.T, w *rig.Wire, want string) {
	t.Helper()
	if got := w.Expect(http.StatusOK).Body; got != want {
		t.Fatalf("got %.100q, want %.100q", got, want)
	}
}

func isTimeout(err error) bool { return errors.Is(err, os.ErrDeadlineExceeded) }

// panics counts the panics that a server logs, with their cause.
type panics struct {
	count, onPurpose atomic.Int64
	last             atomic.Value // the line
}

func (p *panics) logger() zerolog.Logger { return zerolog.New(p) }

func (p *panics) Write(line []byte) (int, error) {
	p.last.Store(string(line))
	p.count.Add(int64(strings.Count(string(line), `"panic":`)))
	p.onPurpose.Add(int64(strings.Count(string(line), `"panic":"on purpose"`)))
	return len(line), nil
}
