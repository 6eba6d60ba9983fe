package wire

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"syscall"
	"testing"
	"time"
)

func connect(t *testing.T) (*Conn, *net.TCPConn) {
	t.Helper()
	l, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	far, err := net.DialTCP("tcp", nil, l.Addr().(*net.TCPAddr))
	if err != nil {
		t.Fatal(err)
	}
	near, err := l.AcceptTCP()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { near.Close(); far.Close() })
	raw, err := near.SyscallConn()
	if err != nil {
		t.Fatal(err)
	}
	return NewConn(near, raw), far
}

func TestMoreThanTheSocketHoldsGoesBothWaysAtOnce(t *testing.T) {
	near, far := connect(t)
	sent := make([]byte, 32<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(sent)
	go func() {
		_, _ = io.CopyN(far, far, int64(len(sent)))
		far.Close()
	}()
	written := make(chan int)
	go func() {
		n, _ := near.Write(sent)
		written <- n
	}()
	got, err := io.ReadAll(near)
	if n := <-written; n != len(sent) || err != nil || !bytes.Equal(got, sent) {
		t.Errorf("wrote %d and read %d of %d bytes: %v", n, len(got), len(sent), err)
	}
}

func TestErrorsAreThoseOfPackageNet(t *testing.T) {
	near, far := connect(t)
	one := make([]byte, 1)

	_ = near.SetDeadline(time.Now().Add(10 * time.Millisecond))
	_, err := near.Read(one)
	if timeout, ok := errors.AsType[net.Error](err); !ok || !timeout.Timeout() || !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("a read past its deadline: %v", err)
	}
	_ = near.SetDeadline(time.Time{})
	_, _ = far.Write([]byte("x"))
	if n, err := near.Read(one); n != 1 || err != nil {
		t.Errorf("the read after it: %d, %v", n, err)
	}

	_ = far.SetLinger(0)
	far.Close()
	if _, err := near.Read(one); !errors.Is(err, syscall.ECONNRESET) {
		t.Errorf("a read after a reset: %v", err)
	}
	if _, err := near.Write(one); !errors.Is(err, syscall.EPIPE) {
		t.Errorf("a write after a reset: %v", err)
	}
	near.Close()
	if _, err := near.Read(one); !errors.Is(err, net.ErrClosed) {
		t.Errorf("a read after Close: %v", err)
	}
}
