package node

import (
	"io"
	"net"
	"net/http"
	"sync/atomic"
)

const adminOverloaded = "HTTP/1.1 503 Service Unavailable\r\nConnection: close\r\nRetry-After: 1\r\n" +
	"Content-Type: text/plain\r\nContent-Length: 22\r\n\r\nToo many connections.\n"

// adminPort keeps the management API's connections within their share of the descriptors.
type adminPort struct {
	*net.TCPListener
	api   http.Handler
	limit func() int
	open  atomic.Int64
}

func (p *adminPort) Accept() (net.Conn, error) {
	for {
		tcp, err := p.AcceptTCP()
		if err != nil {
			return nil, err
		}
		if p.open.Load() < int64(p.limit()) {
			p.open.Add(1)
			return tcp, nil
		}
		_, _ = io.WriteString(tcp, adminOverloaded) // the socket's buffer is empty, so this cannot block
		_ = tcp.CloseWrite()
		tcp.Close()
	}
}

func (p *adminPort) noteState(_ net.Conn, state http.ConnState) {
	if state == http.StateClosed || state == http.StateHijacked {
		p.open.Add(-1)
	}
}

// ServeHTTP lets only half of the connections stay open, so that idle ones cannot lock a health check out.
func (p *adminPort) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if p.open.Load() > int64(p.limit()/2) {
		w.Header().Set("Connection", "close")
	}
	p.api.ServeHTTP(w, r)
}
