package fetch

import (
	"errors"
	"time"

	"tiercache/tier/message"
	"tiercache/tier/peerproto"
	"tiercache/tier/ttl"
	"tiercache/tier/upstream"
)

// reportedFailure is a parent's response that says that its origin failed.
type reportedFailure struct {
	peerproto.Failure
	in *Fetched
}

func (f *reportedFailure) Error() string { return "the parent reports " + f.Cause.String() }

// CauseOf names a failure and says how long upstream is then left alone.
func CauseOf(err error, policy *ttl.Options) (upstream.Cause, time.Duration) {
	if reported, ok := errors.AsType[*reportedFailure](err); ok {
		return reported.Cause, reported.Pause
	}
	cause := upstream.Closed
	if failure, ok := errors.AsType[*upstream.Failure](err); ok {
		cause = failure.Cause
	}
	if errors.Is(err, upstream.ErrClientStalled) {
		cause = upstream.StalledUpload
	}
	switch cause {
	case upstream.ReceiveTimeout, upstream.Closed, upstream.Malformed:
		return cause, policy.ReceiveTimeout
	}
	return cause, policy.ConnectTimeout
}

// FailureTTL is how long a failure is cached where no entry stands in: for the pause
// that CauseOf gives, unless the origin wants to be asked sooner whether it is back.
func FailureTTL(err error, pause time.Duration) time.Duration {
	if failure, ok := errors.AsType[*upstream.Failure](err); ok && failure.RetryIn > 0 {
		return min(pause, failure.RetryIn)
	}
	return pause
}

// FailedForward is Fetched.Forward for a failure. One that a parent reports came in a response too.
func FailedForward(why message.ForwardReason, err error) message.Forward {
	if reported, ok := errors.AsType[*reportedFailure](err); ok {
		return reported.in.Forward(why)
	}
	return message.Forward{Why: why}
}
