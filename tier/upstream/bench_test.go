package upstream

import (
	"context"
	"io"
	"net"
	"strings"
	"testing"
	"time"
)

// BenchmarkExchange is a 1 KiB response on a reused connection. The server allocates nothing.
func BenchmarkExchange(b *testing.B) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		b.Fatal(err)
	}
	defer listener.Close()
	response := []byte(ok200 + "Server: nginx\r\nDate: Fri, 18 Dec 2026 21:07:55 GMT\r\nContent-Type: text/plain\r\n" +
		"Content-Length: 1024\r\nConnection: keep-alive\r\nETag: \"5f3a-400\"\r\n\r\n" + strings.Repeat("x", 1024))
	go func() {
		c, err := listener.Accept()
		for request := make([]byte, 1024); err == nil; {
			if _, err = c.Read(request); err == nil {
				_, err = c.Write(response)
			}
		}
	}()
	pool := NewPool(PoolOptions{Address: listener.Addr().String(), ReceiveTimeout: ample, IdleTimeout: time.Minute})
	defer pool.Close()
	req, body := get(), make([]byte, 1024)
	b.ReportAllocs()
	for b.Loop() {
		resp, err := pool.Do(context.Background(), req)
		if err == nil {
			_, err = io.ReadFull(resp.Body, body)
		}
		if err != nil {
			b.Fatal(err)
		}
		resp.Body.Close()
	}
}
