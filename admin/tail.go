package admin

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"tiercache/ring/gossip"
	"tiercache/tier/watch"
)

const (
	// A stream has a line at least every tailPulse, if only an empty one. After TailPatience without progress it is given up.
	tailPulse    = time.Second
	TailPatience = time.Minute

	// MaxTailLine is more than the largest head takes in JSON.
	MaxTailLine = 8 << 20
	maxTails    = 16
)

// TailNotice is a line of /monitoring/tail that is no request.
type TailNotice struct {
	Node   string `json:"node"`
	Notice string `json:"notice"`
	Lost   uint64 `json:"lost,omitempty"`
}

// Following is the notice that a node's requests begin.
const Following = "following"

// tailStream is one listener's response, which several nodes' lines go into.
type tailStream struct {
	mu      sync.Mutex
	w       http.ResponseWriter
	control *http.ResponseController
	ctx     context.Context
	cancel  context.CancelFunc
}

// send waits for a slow listener. The node that the line is from then loses requests, and says so.
func (t *tailStream) send(line []byte, flush bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ctx.Err() != nil {
		return
	}
	_ = t.control.SetWriteDeadline(time.Now().Add(TailPatience))
	_, err := t.w.Write(append(line, '\n'))
	if err == nil && flush {
		err = t.control.Flush()
	}
	if err != nil {
		t.cancel()
	}
}

// pulse shows the listener that we are there, and us that it is. It adds nothing to a stream that is busy.
func (t *tailStream) pulse() {
	idle := t.mu.TryLock()
	if idle {
		t.mu.Unlock()
		t.send(nil, true)
	}
}

func sendJSON[T any](t *tailStream, value T, flush bool) {
	line, _ := json.Marshal(value) // its types hold nothing that cannot be encoded
	t.send(line, flush)
}

// EndTails ends the streams, which would otherwise hold up a drain.
func (s *Server) EndTails() { s.endTails() }

// tail streams the requests of this node, and with everywhere of the others too.
func (s *Server) tail(everywhere bool) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		filter, err := s.readFilter(r, everywhere)
		if err != nil {
			s.fail("tail", http.StatusBadRequest, err.Error()).write(w)
			return
		}
		defer s.tails.Add(-1)
		if s.tails.Add(1) > maxTails {
			s.fail("tail", http.StatusServiceUnavailable, watch.ErrCrowded.Error()).write(w)
			return
		}
		ctx, cancel := context.WithCancel(r.Context())
		defer cancel()
		stream := &tailStream{w: w, control: http.NewResponseController(w), ctx: ctx, cancel: cancel}
		_ = stream.control.SetReadDeadline(time.Time{})
		w.Header().Set("Content-Type", "application/x-ndjson")
		w.Header().Set("Connection", "close")
		var following sync.WaitGroup
		if wants(filter, s.env.Name) {
			following.Go(func() { s.tailHere(ctx, filter, stream) })
		}
		if everywhere && s.env.Cluster != nil {
			following.Go(func() { s.tailPeers(ctx, filter, r.Form, stream) })
		}
		for done := false; !done; {
			select {
			case <-time.After(tailPulse):
				following.Go(stream.pulse)
			case <-s.tailsEnded.Done():
				done = true
			case <-ctx.Done():
				done = true
			}
		}
		cancel()
		_ = stream.control.SetWriteDeadline(time.Now().Add(tailPulse))
		following.Wait()
	}
}

func wants(filter *watch.Filter, node string) bool {
	return len(filter.Nodes) == 0 || slices.Contains(filter.Nodes, node)
}

func (s *Server) readFilter(r *http.Request, checkNames bool) (*watch.Filter, error) {
	r.Body = http.MaxBytesReader(nil, r.Body, maxCallBody)
	if err := r.ParseForm(); err != nil {
		return nil, err
	}
	filter, err := watch.ParseFilter(r.Form)
	if err != nil || !checkNames {
		return filter, err
	}
	for _, name := range filter.Nodes {
		if !slices.ContainsFunc(s.members(), func(m Member) bool { return m.Name == name }) {
			return nil, fmt.Errorf("node: no member is named %.80q", name)
		}
	}
	return filter, nil
}

func (s *Server) tailHere(ctx context.Context, filter *watch.Filter, stream *tailStream) {
	listener, err := s.env.Watch.Tail.Listen(filter)
	if err != nil {
		sendJSON(stream, TailNotice{Node: s.env.Name, Notice: err.Error()}, true)
		return
	}
	defer listener.Close()
	sendJSON(stream, TailNotice{Node: s.env.Name, Notice: Following}, true)
	for ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case event := <-listener.Events():
			listener.Took(event)
			if lost := listener.Lost(); lost > 0 {
				sendJSON(stream, TailNotice{s.env.Name, fmt.Sprintf("lost %d requests: the listener is too slow", lost), lost}, false)
			}
			sendJSON(stream, event, len(listener.Events()) == 0)
		}
	}
}

// tailPeers has one follower for each instance that is a member, for those that join too.
func (s *Server) tailPeers(ctx context.Context, filter *watch.Filter, parameters url.Values, stream *tailStream) {
	var following sync.WaitGroup
	defer following.Wait()
	followed := map[string]chan struct{}{} // by instance; closed when it is a member no more
	for {
		changed := s.env.Cluster.Changed()
		members := map[string]chan struct{}{}
		for _, m := range s.env.Cluster.View().Members {
			if m.Self || m.State == gossip.Left || !wants(filter, m.Name) {
				continue
			}
			gone := followed[m.Instance]
			if gone == nil {
				gone = make(chan struct{})
				following.Go(func() { s.followPeer(ctx, m, gone, parameters, stream) })
			}
			members[m.Instance] = gone
		}
		for instance, gone := range followed {
			if members[instance] == nil {
				close(gone)
			}
		}
		followed = members
		select {
		case <-ctx.Done():
			return
		case <-changed:
		}
	}
}

var (
	errTooOld = errors.New("its release has no tail")
	errFailed = errors.New("it has failed")
)

// followPeer tries again whenever this instance is alive, until it is gone.
func (s *Server) followPeer(ctx context.Context, m gossip.Member, gone <-chan struct{}, parameters url.Values, stream *tailStream) {
	for reported := false; ; {
		connected, err := false, errFailed
		if now, _ := s.env.Cluster.View().Member(m.Name); now.Instance == m.Instance && now.State == gossip.Alive {
			connected, err = s.relayTail(ctx, now, parameters, stream)
		}
		if ctx.Err() != nil {
			return
		}
		if connected || !reported {
			reported = true
			sendJSON(stream, TailNotice{Node: m.Name, Notice: "not followed: " + err.Error()}, true)
		}
		if errors.Is(err, errTooOld) {
			return
		}
		select {
		case <-ctx.Done():
			return
		case <-gone:
			return
		case <-time.After(tailPulse):
		}
	}
}

func (s *Server) relayTail(ctx context.Context, m gossip.Member, parameters url.Values, stream *tailStream) (connected bool, err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	const patience = 5 * tailPulse
	silence := time.AfterFunc(patience, cancel)
	defer silence.Stop()
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, m.URL(PeerRoutes+"tail"), strings.NewReader(parameters.Encode()))
	if err != nil {
		return false, err
	}
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	resp, err := s.env.Cluster.ControlClient().Do(req)
	if err != nil {
		return false, errors.New("it does not answer")
	}
	defer resp.Body.Close()
	switch {
	case resp.StatusCode == http.StatusNotFound:
		return false, errTooOld
	case resp.StatusCode != http.StatusOK:
		return false, fmt.Errorf("it answers %s", resp.Status)
	}
	for lines := bufio.NewReader(resp.Body); ; silence.Reset(patience) {
		line, err := ReadTailLine(lines)
		if err != nil {
			return true, errors.New("it has stopped, or does not answer")
		}
		silence.Stop() // a wait for our own listener is not the peer's silence
		if len(line) > 0 {
			stream.send(line, lines.Buffered() == 0)
		}
	}
}

// ReadTailLine gives the next whole line, without its end.
func ReadTailLine(lines *bufio.Reader) (line []byte, err error) {
	for len(line) < MaxTailLine {
		piece, err := lines.ReadSlice('\n')
		line = append(line, piece...)
		switch {
		case err == nil:
			return line[:len(line)-1], nil
		case !errors.Is(err, bufio.ErrBufferFull):
			return nil, err
		}
	}
	return nil, io.ErrShortBuffer
}
