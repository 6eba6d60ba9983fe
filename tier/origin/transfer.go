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
// sake of health, the counts of requests, and the log.
type transfer struct {
	origin *Origin
	member *member
	logged *logged // nil without an origin log

	atProbePath bool // it asks for the path of recovery.uri
	turn        atomic.Int32

	body     io.ReadCloser
	status   int
	length   int64
	received atomic.Int64
	ended    atomic.Bool
}

// Whose turn it is in a transfer. Only the server's, before its head, makes the origin busy.
const (
	clientsTurn int32 = iota // to send the rest of its body
	serversTurn
	turnsOver
)

// logged holds copies, since the request's strings may be views of a reused buffer.
type logged struct {
	method, host, target, byteRange string
	began                           time.Time
}

func (o *Origin) beginTransfer(m *member, req *upstream.Request) *transfer {
	o.totals.requests.Add(1)
	o.totals.inProgress.Add(1)
	t := &transfer{origin: o, member: m}
	uri, prefixed := strings.CutPrefix(req.Target, m.source.prefix)
	t.atProbePath = prefixed && samePath(uri, o.options.Recovery.URI)
	if req.Body != nil && req.BodyLength != 0 {
		req.Uploaded = t.awaitHead
	} else {
		t.awaitHead()
	}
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

// awaitHead does nothing when an upload ends after the head has come.
func (t *transfer) awaitHead() {
	awaiting := t.turn.CompareAndSwap(clientsTurn, serversTurn)
	if awaiting {
		t.origin.totals.awaitingHead.Add(1)
	}
}

func (t *transfer) stopAwaitingHead() {
	was := t.turn.Swap(turnsOver)
	if was == serversTurn {
		t.origin.totals.awaitingHead.Add(-1)
	}
}

// follow puts t in the place of the response's body.
func (t *transfer) follow(resp *upstream.Response) {
	t.stopAwaitingHead()
	t.status, t.body, resp.Body = resp.Status, resp.Body, t
	switch {
	case resp.Tunnel != nil, resp.Status == http.StatusNoContent, resp.Status == http.StatusNotModified:
		t.length = 0
	case t.length != 0:
		t.length = resp.Length
	}
	if t.length == 0 {
		t.end(nil)
	}
}

func (t *transfer) Read(p []byte) (int, error) {
	n, err := t.body.Read(p)
	if t.received.Add(int64(n)) == t.length || err == io.EOF {
		t.end(nil)
	} else if err != nil {
		t.end(err)
	}
	return n, err
}

func (t *transfer) Close() error {
	t.end(errAbandoned)
	return t.body.Close()
}

// end records the first outcome.
func (t *transfer) end(err error) {
	if !t.ended.CompareAndSwap(false, true) {
		return
	}
	o := t.origin
	t.stopAwaitingHead()
	o.totals.inProgress.Add(-1)
	o.totals.bytes.Add(uint64(t.received.Load()))
	o.logs.exchange(t, err)
	if err == nil {
		o.succeeded(t.member.server, readingBody)
	} else if failure := asFailure(err); failure != nil && !cancelled(err) {
		o.totals.failures[failure.Cause].Add(1)
		at := readingBody
		if t.body == nil {
			at = stageOf(failure)
		}
		o.failed(t, at, failure)
	}
}
