package watch

import (
	"errors"
	"slices"
	"sync"
	"sync/atomic"
)

const (
	maxListeners = 16
	// A listener that is so far behind loses requests.
	maxWaiting      = 4096
	maxWaitingBytes = 4 << 20
)

// ErrCrowded refuses one more listener.
var ErrCrowded = errors.New("16 listeners follow this node already")

// Tail passes requests to those who listen.
type Tail struct {
	listeners atomic.Pointer[[]*Listener] // nil when there is none
	changing  sync.Mutex
}

// Listener is the requests that fit a filter.
type Listener struct {
	tail   *Tail
	filter *Filter
	events chan *Event
	bytes  atomic.Int64
	lost   atomic.Uint64
}

// Listen must be followed by Close.
func (t *Tail) Listen(f *Filter) (*Listener, error) {
	l := &Listener{tail: t, filter: f, events: make(chan *Event, maxWaiting)}
	t.changing.Lock()
	defer t.changing.Unlock()
	all := []*Listener{l}
	if others := t.listeners.Load(); others != nil {
		all = append(all, *others...)
	}
	if len(all) > maxListeners {
		return nil, ErrCrowded
	}
	t.listeners.Store(&all)
	return l, nil
}

// Close ends the listening.
func (l *Listener) Close() {
	t := l.tail
	t.changing.Lock()
	defer t.changing.Unlock()
	others := slices.DeleteFunc(slices.Clone(*t.listeners.Load()), func(other *Listener) bool { return other == l })
	if len(others) == 0 {
		t.listeners.Store(nil)
	} else {
		t.listeners.Store(&others)
	}
}

// Events gives the requests. Each must be passed to Took.
func (l *Listener) Events() <-chan *Event { return l.events }

// Took makes room for more.
func (l *Listener) Took(e *Event) { l.bytes.Add(-e.size) }

// Lost is how many requests have found no room since the last call.
func (l *Listener) Lost() uint64 { return l.lost.Swap(0) }

func (t *Tail) publish(r *Request) {
	listeners := t.listeners.Load()
	if listeners == nil {
		return
	}
	for _, l := range *listeners {
		if l.filter.takes(r) {
			l.offer(r)
		}
	}
}

func (l *Listener) offer(r *Request) {
	if len(l.events) == maxWaiting || l.bytes.Load() > maxWaitingBytes {
		l.lost.Add(1)
		return
	}
	e := describe(r, l.filter.Verbose)
	l.bytes.Add(e.size)
	select {
	case l.events <- e:
	default:
		l.Took(e)
		l.lost.Add(1)
	}
}
