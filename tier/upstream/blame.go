package upstream

import (
	"errors"
	"slices"
	"syscall"
)

// These are found in a Failure, and tell apart what its Cause does not.
var (
	// ErrClientStalled is in a BadRequest whose client stopped sending its body.
	ErrClientStalled = errors.New("the request's body stalled")
	// ErrHandshake is in a failure to connect that came after TCP's own handshake.
	ErrHandshake = errors.New("TLS handshake")

	errAwaitingClient = errors.New("while the request's body was awaited")
)

// shortages are how the kernel says that this node is out of descriptors, ports or memory.
var shortages = []syscall.Errno{
	syscall.EMFILE, syscall.ENFILE, syscall.EADDRNOTAVAIL, syscall.EADDRINUSE, syscall.EAGAIN, syscall.ENOBUFS, syscall.ENOMEM,
}

// IsShortage reports whether err comes of this node's own lack of something.
func IsShortage(err error) bool {
	errno, ok := errors.AsType[syscall.Errno](err)
	return ok && slices.Contains(shortages, errno)
}

// Blameless reports whether the failure says nothing of the upstream's health.
func (f *Failure) Blameless() bool {
	return f.Cause == BadRequest || errors.Is(f, ErrStale) || errors.Is(f, errAwaitingClient) || IsShortage(f)
}
