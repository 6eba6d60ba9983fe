package tier

import (
	"time"

	"tiercache/store"
)

// throttleSteps is how many writes a second of throttled body is cut into.
const throttleSteps = 20

// output is the Responder with counting and throttling.
type output struct {
	w        Responder
	counters *Counters
	status   int
	written  int64
	wanted   int64 // the end of the bytes being sent, or -1

	rate, boost int64 // bytes a second, after boost bytes at full speed
	due         time.Time
}

func (o *output) throttle(bytesPerSecond, boostBytes int64) {
	o.rate, o.boost = bytesPerSecond, boostBytes
}

func (o *output) start(counters *Counters, status int, lines []byte, length int64) {
	o.counters, o.status = counters, status
	o.w.Start(status, lines, length)
}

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
	time.Sleep(time.Until(o.due))
	return n
}

// count comes before the bytes are sent, so that a client that has them finds them counted.
func (o *output) count(n int64) {
	o.written += n
	o.counters.clientBytes.Add(uint64(n))
}

func (o *output) write(p []byte) error {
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

func (o *output) sendChunk(chunk store.Chunk, offset, length int64) (int64, error) {
	var sent int64
	for sent < length {
		n, err := o.w.SendChunk(chunk, int(offset+sent), int(o.allowance(length-sent)))
		o.count(int64(n))
		if sent += int64(n); err != nil {
			return sent, err
		}
	}
	return sent, nil
}
