package front

import (
	"net"
	"sync"
)

// records is room for several TLS records.
type records struct {
	bytes [4*tlsRecord + 1<<10]byte
	used  int
}

var recordBuffers = sync.Pool{New: func() any { return new(records) }}

// recordConn lies beneath TLS, which writes each record by itself. Between hold
// and push it gathers them, since a system call costs more than a copy.
type recordConn struct {
	net.Conn
	watch      *sendWatch // shows the writes to the reaper
	beforeRead func()     // may be nil

	mu   sync.Mutex // TLS also writes from within a read, to answer a key update
	held *records
}

func (c *recordConn) Read(p []byte) (int, error) {
	if c.beforeRead != nil {
		c.beforeRead()
	}
	return c.Conn.Read(p)
}

func (c *recordConn) hold() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.held == nil {
		c.held = recordBuffers.Get().(*records)
	}
}

func (c *recordConn) Write(p []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	held := c.held
	if held == nil {
		return c.send(p)
	}
	if held.used+len(p) > len(held.bytes) {
		if err := c.sendHeld(); err != nil {
			return 0, err
		}
	}
	held.used += copy(held.bytes[held.used:], p)
	return len(p), nil
}

func (c *recordConn) push() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.held == nil {
		return nil
	}
	err := c.sendHeld()
	recordBuffers.Put(c.held)
	c.held = nil
	return err
}

func (c *recordConn) sendHeld() error {
	_, err := c.send(c.held.bytes[:c.held.used])
	c.held.used = 0
	return err
}

func (c *recordConn) send(p []byte) (int, error) {
	c.watch.writes.Add(1)
	defer c.watch.writes.Add(1)
	n, err := c.Conn.Write(p)
	if err != nil {
		_ = c.SetWriteDeadline(longAgo) // TLS does not know that records are missing, and must send no more
	}
	return n, err
}
