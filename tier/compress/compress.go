// Package compress turns a response into the coding that its client prefers.
//
// The plain body is the source, and the only thing that is fetched, revalidated or purged. A coded copy is
// made from one version of it, and stored without a head: that is derived from the source's at each
// delivery. What is not stored is personal, and is coded anew for each request, if at all.
package compress

import (
	"net/http"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"tiercache/store"
	"tiercache/tier/cache"
	"tiercache/tier/coding"
	"tiercache/tier/message"
	"tiercache/tier/ttl"
)

// patience is how long a client waits for the end of a body that is arriving. A slower one counts as a stream.
const patience = 250 * time.Millisecond

// Compressor is a node's share of CPU and memory for making codings.
type Compressor struct {
	cache *cache.Cache
	slots chan struct{}
	held  atomic.Int64 // coded bytes that are being sent from memory

	mu     sync.Mutex
	making map[store.Key]bool // at most one for each slot
}

// New returns a Compressor that keeps its copies in c.
func New(c *cache.Cache) *Compressor {
	return &Compressor{cache: c, slots: make(chan struct{}, max(runtime.GOMAXPROCS(0)/2, 2)), making: map[store.Key]bool{}}
}

// Scratch is the memory that a coded hit needs, so that it allocates none. A response borrows it until it is closed.
type Scratch struct {
	key, lines []byte
	body       codedBody
}

// Emptied returns the buffers alone, for reuse.
func (s *Scratch) Emptied() Scratch { return Scratch{key: s.key[:0], lines: s.lines[:0]} }

// Apply gives r the coding that q prefers, or leaves it plain. After an error, which is the body's, r cannot be sent.
func (c *Compressor) Apply(q *message.Query, r *message.Response, s *Scratch) error {
	switch {
	case r.Local || q.FromPeer:
		return nil
	case r.Status == http.StatusNotModified:
		s.confirmCoded(q, r)
		return nil
	case !q.Compresses() || !suits(q, r):
		return nil
	}
	chosen := codingFor(q, r)
	if chosen == coding.Plain {
		s.announceVary(r)
		return nil
	}
	r.ResumesByETag = true
	j := job{Compressor: c, q: q, coding: chosen}
	if isStored(r) {
		j.key, s.key = cache.CodedKey(s.key, q.Key, r.Variant.ID, chosen)
		if stored, found := c.cache.FindCoded(j.key, r.Object.Version, q.Caller); found {
			s.substitute(r, &j, result{Coded: stored})
			return nil
		}
	}
	made, ok, err := j.makeNow(r)
	if !ok {
		s.announceVary(r)
		return err
	}
	s.substitute(r, &j, made)
	return nil
}

func isStored(r *message.Response) bool {
	return (r.Reason == ttl.Storable || r.Confirmed) && r.Object != nil && !r.Relayed
}

// suits reports whether some clients would get the response coded.
func suits(q *message.Query, r *message.Response) bool {
	options := &q.Vhost.Compress
	sizeTells := r.Size >= 0 && r.Status != http.StatusPartialContent
	switch {
	case r.Status < http.StatusOK, r.Status == http.StatusNoContent, r.Status == http.StatusResetContent, r.PartSize > 0:
		return false
	case sizeTells && !options.TakesSize(r.Size):
		return false
	case !options.Personal && (!r.Reason.Shareable() && !r.Confirmed || q.SelectsByCredential(r.Variant.Vary)):
		return false
	}
	return headAllows(r.Lines, options)
}

// codingFor gives the coding for this very request.
func codingFor(q *message.Query, r *message.Response) coding.Coding {
	switch {
	case r.Status == http.StatusPartialContent, r.Status == http.StatusRequestedRangeNotSatisfiable:
		return coding.Plain
	case r.Relayed && (r.Reason.Shareable() || q.Method == http.MethodHead):
		return coding.Plain // it is too large for the store, or has no body here
	case q.Header.HasToken("Cache-Control", "no-transform"), !r.Verbatim && speaksOfPlain(q, r):
		return coding.Plain
	}
	return coding.Choose(q.Header, q.Vhost.Compress.Encodings...)
}

// speaksOfPlain reports whether a request's Range or If-Match is about the plain body.
// Offsets are taken to count coded bytes only beside an ETag that names those.
func speaksOfPlain(q *message.Query, r *message.Response) bool {
	if q.Header.Has("If-Match") {
		return !coding.MentionsETag(q.Header.Joined("If-Match"))
	}
	if q.Method != http.MethodGet || r.Status != http.StatusOK || !q.Header.Has("Range") {
		return false
	}
	condition, given := q.Header.Lookup("If-Range")
	return !given || condition == r.ETag
}
