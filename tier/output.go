package tier

import (
	"context"
	"time"

	"tiercache/store"
	"tiercache/tier/compress"
	"tiercache/tier/header"
	"tiercache/tier/message"
	"tiercache/tier/peerproto"
	"tiercache/tier/ttl"
	"tiercache/tier/vhost"
)

// throttleSteps is how many writes a second of throttled body is cut into.
const throttleSteps = 20

// output is the Responder with counting and throttling. It is a message.Caller and a message.BodyWriter.
type output struct {
	w        message.Responder
	counters *vhost.Counters
	head     []byte // reused for the lines of each head
	edits    edits
	coding   compress.Scratch
	status   int // 0 until the head is sent
	written  int64

	emergency bool // the node is in Emergency mode; known only for a peer

	interimSent chan struct{} // closed when the last 1xx has been written

	rate, boost int64 // bytes a second, after boost bytes at full speed
	due         time.Time
}

func (o *output) MayWait() { o.w.MayWait() }

func (o *output) Watch() context.Context { return o.w.Watch() }

// Interim writes in the background: a client that does not read must not hold up a fetch that others wait for.
func (o *output) Interim(status int, fields header.List) {
	fields = fields.Clone()
	fields.DropHopByHop()
	peerproto.DropFields(&fields)
	w, previous, sent := o.w, o.interimSent, make(chan struct{})
	o.interimSent = sent
	go func() {
		defer close(sent)
		if previous != nil {
			<-previous
		}
		w.Interim(status, fields)
	}()
}

func (o *output) awaitInterims() {
	if o.interimSent != nil {
		<-o.interimSent
	}
}

// start completes the head with what is said to this client alone, and counts the result.
func (o *output) start(q *message.Query, r *message.Response, status int, lines []byte, length int64) {
	o.awaitInterims()
	outcome := r.OutcomeAs(status)
	o.head, o.status = completeHead(lines, q, r, &outcome, status, &o.edits), status
	if q.FromPeer {
		o.head = healthFor(q, r, &outcome, o.emergency).Append(o.head)
	}
	o.w.Start(status, o.head, length)
	o.counters.AddResponse(outcome.Result, status)
	if outcome.Reason != ttl.Storable && !r.Local {
		o.counters.AddNotStored(outcome.Reason)
	}
}

func (o *output) Flush() error { return o.w.Flush() }

// allowance waits until some of n bytes are due, and says how many.
func (o *output) allowance(n int64) int64 {
	switch {
	case o.rate == 0:
		return n
	case o.written < o.boost:
		return min(n, o.boost-o.written)
	}
	n = min(n, max(o.rate/throttleSteps, 1))
	// The schedule is absolute, so that late wake-ups do not add up; but a stall earns no burst.
	if now := time.Now(); o.due.IsZero() || now.Sub(o.due) > time.Second {
		o.due = now
	}
	o.due = o.due.Add(time.Duration(n) * time.Second / time.Duration(o.rate))
	o.MayWait()
	time.Sleep(time.Until(o.due))
	return n
}

// count comes before the bytes are sent, so that a client that has them finds them counted.
func (o *output) count(n int64) {
	o.written += n
	o.counters.AddClientBytes(n)
}

func (o *output) Write(p []byte) error {
	for len(p) > 0 {
		n := o.allowance(int64(len(p)))
		o.count(n)
		if err := o.w.Write(p[:n]); err != nil {
			return err
		}
		p = p[n:]
	}
	return nil
}

func (o *output) SendChunk(chunk store.Chunk, offset, length int64) (int64, error) {
	var sent int64
	for sent < length {
		n, err := o.w.SendChunk(chunk, int(offset+sent), int(o.allowance(length-sent)))
		o.count(int64(n))
		sent += int64(n)
		if err != nil {
			return sent, err
		}
	}
	return sent, nil
}
