package upstream

import (
	"fmt"
	"math"
	"sync/atomic"
	"syscall"
)

// errOverBudget is a shortage, so that no upstream is blamed for it.
var errOverBudget = fmt.Errorf("the descriptor limit allows no more upstream connections: %w", syscall.EMFILE)

// quota counts connections against a limit.
type quota struct {
	used, limit atomic.Int64
	others      atomic.Pointer[func() int] // counts those that share the limit and are not ours
}

// All pools share these, since descriptors belong to the process.
var openConns, idleConns = unlimited(), unlimited()

func unlimited() *quota {
	q := new(quota)
	q.limit.Store(math.MaxInt64)
	return q
}

// LimitConnections bounds the connections of all pools together with some others, and the idle ones among them.
func LimitConnections(open, idle int, others func() int) {
	openConns.others.Store(&others)
	openConns.limit.Store(int64(open))
	idleConns.limit.Store(int64(idle))
}

// OpenConnections counts those of all pools.
func OpenConnections() int { return int(openConns.used.Load()) }

func (q *quota) take() bool {
	used := q.used.Add(1)
	if others := q.others.Load(); others != nil {
		used += int64((*others)())
	}
	if used > q.limit.Load() {
		q.release()
		return false
	}
	return true
}

func (q *quota) release() { q.used.Add(-1) }

func (q *quota) hasRoom() bool { return q.used.Load() < q.limit.Load() }

// countIdle follows a change of the idle list. It needs mu.
func (p *Pool) countIdle() {
	count := int32(len(p.idle))
	idleConns.used.Add(int64(count - p.idleCount.Swap(count)))
}
