package upstream

import (
	"io"
	"testing"
)

type pipeBody struct{ *io.PipeReader }

func (p pipeBody) Interrupt() { p.Close() }

type arrivedBody struct{ rest string }

func (a *arrivedBody) Read(p []byte) (int, error) {
	n := copy(p, a.rest)
	a.rest = a.rest[n:]
	return n, nil
}

func (*arrivedBody) Interrupt() {}

func TestAnInterruptedBodyIsKeptOnlyIfAllOfItHadArrived(t *testing.T) {
	req := put(&arrivedBody{"abc"}, 3).KeepingBody()
	_, _ = req.Body.Read(make([]byte, 1))
	equal(t, "replayable when partly read", req.Replayable(), false)
	req.Body.(Interrupter).Interrupt()
	equal(t, "replayable", req.Replayable(), true)
	equal(t, "the copy", string(req.kept()), "abc")

	stalled, _ := io.Pipe()
	req = put(pipeBody{stalled}, 3).KeepingBody()
	req.Body.(Interrupter).Interrupt()
	equal(t, "replayable when the client stalls", req.Replayable(), false)
}
