package tier

import (
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"tiercache/tier/upstream"
)

// upgrade is the protocol to switch to. Only WebSocket is let through: another,
// such as h2c, would carry requests past the access rules.
func (x *exchange) upgrade() string {
	fields := x.req.Header
	if x.req.Method == http.MethodGet && fields.HasToken("Upgrade", "websocket") && fields.HasToken("Connection", "upgrade") && x.req.Proto == "1.1" {
		return "websocket"
	}
	return ""
}

// tunnel copies both ways until both are done, or neither has moved for bypass.receive_timeout.
func (x *exchange) tunnel(got *fetched) error {
	defer got.Tunnel.Close()
	lines := append(x.headBytes[:0], x.answer.lines...)
	x.start(got.Status, append(lines, "Connection: Upgrade\r\nUpgrade: "+strings.ToLower(got.Upgrade)+"\r\n"...), -1)
	client, err := x.out.w.Upgrade()
	if err != nil {
		return err
	}
	limit := x.vhost.Bypass.ReceiveTimeout
	hangUp := func() { client.Close(); got.Tunnel.Close() }
	idle := time.AfterFunc(limit, hangUp)
	defer idle.Stop()
	var toClient atomic.Int64
	carry := func(to, from upstream.Tunnel, moved func(n int)) {
		_, err := io.Copy(watchedWriter{to, func(n int) { idle.Reset(limit); moved(n) }}, struct{ io.Reader }{from})
		if err != nil || to.CloseWrite() != nil {
			hangUp()
		}
	}
	counters, done := x.vhost.Counters.from(got.peer), make(chan struct{})
	go func() {
		defer close(done)
		carry(client, got.Tunnel, func(n int) { toClient.Add(int64(n)); counters.bytes.Add(uint64(n)) })
	}()
	carry(got.Tunnel, client, func(int) {})
	<-done
	x.out.count(toClient.Load())
	return nil
}

type watchedWriter struct {
	io.Writer
	moved func(n int)
}

func (w watchedWriter) Write(p []byte) (int, error) {
	n, err := w.Writer.Write(p)
	w.moved(n)
	return n, err
}
