package message

import (
	"context"
	"errors"

	"tiercache/tier/header"
)

// ErrGone means that the client has left, so nothing more is done for it.
var ErrGone = errors.New("the client has gone")

// Caller is the client, to a step that keeps it waiting. Only the goroutine of Serve may use it.
type Caller interface {
	// MayWait comes before any wait but one for the client itself. Until then, the goroutine may be one that other requests need.
	MayWait()
	// Watch returns a context that ends when the client has gone. A half-close is no departure.
	Watch() context.Context
	// Interim passes a 1xx response on.
	Interim(status int, fields header.List)
}

// Nobody is the Caller of a request that no client waits for.
type Nobody struct{}

// MayWait does nothing.
func (Nobody) MayWait() {}

// Watch never ends.
func (Nobody) Watch() context.Context { return context.Background() }

// Interim does nothing.
func (Nobody) Interim(int, header.List) {}
