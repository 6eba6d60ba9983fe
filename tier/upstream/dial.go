package upstream

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"syscall"
	"time"
)

func (p *Pool) dial(ctx context.Context, req *Request) (*conn, *Failure) {
	epoch, began := p.epoch.Load(), now()
	timeout := cmp.Or(req.ConnectTimeout, p.options.ConnectTimeout)
	if !openConns.take() {
		return nil, connectFailure(errOverBudget)
	}
	tcp, err := p.connect(ctx, timeout)
	if err != nil {
		openConns.release()
		return nil, connectFailure(err)
	}
	c, err := newConn(tcp.(*net.TCPConn), &p.options, epoch)
	if err == nil && p.options.TLS != nil {
		secure := tls.Client(&c.socket, p.options.TLS)
		c.stream, c.secure = secure, true
		c.socket.watch(ctx, timeout, began)
		err = secure.HandshakeContext(ctx)
		if err != nil {
			err = fmt.Errorf("%w: %w", ErrHandshake, err)
		}
	}
	if err != nil {
		c.close()
		return nil, connectFailure(err)
	}
	return c, nil
}

func (p *Pool) connect(ctx context.Context, timeout time.Duration) (net.Conn, error) {
	dialer := net.Dialer{Timeout: timeout}
	if p.options.Silence <= 0 {
		return dialer.DialContext(ctx, "tcp", p.options.Address)
	}
	dialing, cancel := context.WithCancel(ctx)
	defer cancel()
	var tcp net.Conn
	var err error
	done := make(chan struct{})
	go func() {
		defer close(done)
		tcp, err = dialer.DialContext(dialing, "tcp", p.options.Address)
	}()
	for {
		select {
		case <-done:
			return tcp, err
		case <-time.After(p.options.Silence):
		}
		if reason := p.options.OnSilence(ctx); reason != nil {
			cancel()
			<-done
			if err == nil {
				tcp.Close()
			}
			return nil, fmt.Errorf("%w: %w", errGivenUp, reason)
		}
	}
}

// Refuses reports whether the address turns down a new connection: nothing listens there.
func (p *Pool) Refuses(ctx context.Context) bool {
	tcp, err := p.connect(ctx, p.options.ConnectTimeout)
	if err == nil {
		tcp.Close()
	}
	return errors.Is(err, syscall.ECONNREFUSED)
}

func connectFailure(err error) *Failure {
	var netErr net.Error
	switch {
	case errors.Is(err, errGivenUp):
		return &Failure{Cause: ReceiveTimeout, Err: err}
	case errors.Is(err, errTimedOut), errors.As(err, &netErr) && netErr.Timeout():
		return &Failure{Cause: ConnectTimeout, Err: err}
	}
	return &Failure{Cause: ConnectFailed, Err: err}
}
