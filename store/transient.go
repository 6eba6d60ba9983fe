package store

import (
	"errors"
	"syscall"
	"time"
)

// retryInterval is the pause before work that met a transient error is tried again.
const retryInterval = 200 * time.Millisecond

var transientErrors = [...]error{
	errSlow, errNoRoom, syscall.ETIMEDOUT, syscall.EAGAIN, syscall.EINTR,
	syscall.EMFILE, syscall.ENFILE, syscall.ENOMEM, syscall.ENOBUFS,
}

// isTransient reports whether an error comes of slowness or of a shortage.
// Such an error proves no damage, so it drops no record and counts against no disk.
func isTransient(err error) bool {
	if err == nil {
		return false
	}
	for _, transient := range transientErrors {
		if errors.Is(err, transient) {
			return true
		}
	}
	return false
}

// retryTransient repeats try until it succeeds or fails for good. Once stop is closed, it returns the last error.
func retryTransient(stop <-chan struct{}, try func() error) error {
	for {
		err := try()
		if !isTransient(err) {
			return err
		}
		select {
		case <-stop:
			return err
		case <-time.After(retryInterval):
		}
	}
}
