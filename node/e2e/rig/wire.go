package rig

import (
	"bufio"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"testing"
	"time"
)

// Wire is a client connection for bytes that no HTTP client would send.
type Wire struct {
	net.Conn
	Input *bufio.Reader
	t     testing.TB
}

// Dial connects until the test ends, with TLS if secure is not nil.
func Dial(t testing.TB, address string, secure *tls.Config) *Wire {
	t.Helper()
	tcp, err := net.DialTimeout("tcp", address, Timeout)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { tcp.Close() })
	w := &Wire{Conn: tcp, t: t}
	if secure != nil {
		w.Conn = tls.Client(tcp, secure)
	}
	w.Input = bufio.NewReader(w.Conn)
	return w
}

// Send writes text. A failure shows in the next read.
func (w *Wire) Send(text string) *Wire {
	_ = w.SetDeadline(time.Now().Add(Timeout))
	_, _ = io.WriteString(w.Conn, text)
	return w
}

// CloseWrite ends the client's direction.
func (w *Wire) CloseWrite() { _ = w.Conn.(interface{ CloseWrite() error }).CloseWrite() }

// Reply reads the next response, interim ones too.
func (w *Wire) Reply() Reply {
	_ = w.SetDeadline(time.Now().Add(Timeout))
	return Read(http.ReadResponse(w.Input, nil)) //nolint:bodyclose // Read closes it
}

// Expect reads the next response, which must be whole and have this status.
func (w *Wire) Expect(status int) Reply {
	w.t.Helper()
	r := w.Reply()
	if r.Status != status || r.Err != nil {
		w.t.Fatalf("got %d %.200q (error: %v), want %d", r.Status, r.Body, r.Err, status)
	}
	return r
}

// ExpectEnd waits for the server to close without another byte.
func (w *Wire) ExpectEnd() {
	w.t.Helper()
	_ = w.SetDeadline(time.Now().Add(Timeout))
	if rest, err := io.ReadAll(w.Input); len(rest) > 0 || errors.Is(err, os.ErrDeadlineExceeded) {
		w.t.Fatalf("got %.200q (error: %v), want the end of the connection", rest, err)
	}
}
