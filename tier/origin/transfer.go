package origin

import (
	"errors"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"tiercache/tier/upstream"
)

var errAbandoned = errors.New("the body was not read to its end")

// transfer is one exchange with one IP, followed to the end of its body for the
// sake of health, the count of requests in progress, and the log.
type transfer struct {
	origin *Origin
	member *member
	logged *logged // nil without an origin log

	body     io.ReadCloser
	status   int
	length   int64
	received atomic.Int64
	ended    atomic.Bool
}

// logged holds copies, since the request's strings may be views of a reused buffer.
type logged struct {
	method, host, target, byteRange string
	began                           time.Time
}

func (o *Origin) beginTransfer(m *member, req *upstream.Request) *transfer {
	o.totals.requests.Add(1)
	o.totals.inProgress.Add(1)
	t := &transfer{origin: o, member: m}
	if o.logs.recordsExchanges {
		t.logged = &logged{
			method: strings.Clone(req.Method), host: strings.Clone(req.Host), target: strings.Clone(req.Target),
			byteRange: strings.Clone(req.Header.Get("Range")), began: time.Now(),
		}
	}
	if req.Method != http.MethodHead {
		t.length = -1
	}
	return t
}

// follow puts t in the place of the response's body.
func (t *transfer) follow(resp *upstream.Response) {
	t.status, t.body, resp.Body = resp.Status, resp.Body, t
	switch {
	case resp.Tunnel != nil, resp.Status == http.StatusNoContent, resp.Status == http.StatusNotModified:
		t.length = 0
	case t.length != 0:
		t.length = resp.Length
	}
	if t.length == 0 {
		t.end(nil, &t.member.server.bodyFailures)
	}
}

func (t *transfer) Read(p []byte) (int, error) {
	n, err := t.body.Read(p)
	if t.received.Add(int64(n)) == t.length || err == io.EOF {
		t.end(nil, &t.member.server.bodyFailures)
	} else if err != nil {
		t.end(err, &t.member.server.bodyFailures)
	}
	return n, err
}

func (t *transfer) Close() error {
	t.end(errAbandoned, nil)
	return t.body.Close()
}

// end records the first outcome, in the count of failures that it bears on.
func (t *transfer) end(err error, failures *atomic.Int64) {
	if !t.ended.CompareAndSwap(false, true) {
		return
	}
	o := t.origin
	o.totals.inProgress.Add(-1)
	o.totals.bytes.Add(uint64(t.received.Load()))
	o.logs.exchange(t, err)
	if err == nil {
		succeeded(failures)
	} else if failure := asFailure(err); failure != nil && !cancelled(err) {
		o.totals.failures[failure.Cause].Add(1)
		o.failed(t.member.server, failures, failure)
	}
}
