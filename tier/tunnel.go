package tier

import (
	"io"
	"strings"
	"sync/atomic"
	"time"

	"tiercache/tier/message"
	"tiercache/tier/upstream"
)

// tunnel copies both ways until both are done, or neither has moved for bypass.receive_timeout.
func tunnel(q *message.Query, r *message.Response, out *output) error {
	server := r.Tunnel
	defer server.Close()
	lines := append(out.head[:0], r.Lines...)
	out.start(q, r, r.Status, append(lines, "Connection: Upgrade\r\nUpgrade: "+strings.ToLower(server.Protocol)+"\r\n"...), -1)
	client, err := out.w.Upgrade()
	if err != nil {
		return err
	}
	limit := q.Vhost.Bypass.ReceiveTimeout
	hangUp := func() { client.Close(); server.Close() }
	idle := time.AfterFunc(limit, hangUp)
	defer idle.Stop()
	var toClient atomic.Int64
	carry := func(to, from upstream.Tunnel, moved func(n int)) {
		_, err := io.Copy(watchedWriter{to, func(n int) { idle.Reset(limit); moved(n) }}, struct{ io.Reader }{from})
		if err == nil {
			err = to.CloseWrite()
		}
		if err != nil {
			hangUp()
		}
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		carry(client, server, func(n int) { toClient.Add(int64(n)); server.Inflow.Bytes.Add(uint64(n)) })
	}()
	carry(server, client, func(int) {})
	<-done
	out.count(toClient.Load())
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
