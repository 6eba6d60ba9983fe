package cache

import (
	"tiercache/tier/header"
	"tiercache/tier/message"
	"tiercache/tier/purge"
	"tiercache/tier/ttl"
)

// InvalidateWritten drops what an unsafe method may have changed (RFC 9111 section 4.4).
func (c *Cache) InvalidateWritten(q *message.Owned, response header.List) {
	command := purge.Purge
	if q.Vhost.TTL.Policy == ttl.RFC9111 {
		command = purge.HardPurge // the RFC forbids its use without validation, in an outage too
	}
	for _, group := range q.WrittenGroups(response) {
		c.purge.InvalidateLocal(command, group)
	}
}
