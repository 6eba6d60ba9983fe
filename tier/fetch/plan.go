package fetch

import (
	"context"
	"net/http"
	"strings"

	"github.com/zeebo/xxh3"

	"tiercache/tier/coding"
	"tiercache/tier/header"
	"tiercache/tier/message"
	"tiercache/tier/object"
	"tiercache/tier/ttl"
	"tiercache/tier/upstream"
)

// Form is how much of the client's own request goes upstream.
type Form uint8

// The forms.
const (
	ForStore Form = iota // a GET for the object, whatever the client asked
	AsIs                 // the same, with the client's own method, conditions and Range
	Bypass               // all of it, past the cache of every tier
)

// Plan is what to ask for.
type Plan struct {
	Form       Form
	Validators Validators  // of the stored entry, for a revalidation
	Part       object.Span // these bytes only, unless empty
	WarmUp     bool        // the key's previous owner may be asked first
	Avoid      string      // an origin server that must not be asked
	Impatient  bool        // an entry can stand in, so an origin that is known to be down gets little time

	// Context, when set, can end the fetch and its body. Otherwise only upstream's timeouts do.
	Context context.Context
	// Interim, when set, is given upstream's 1xx responses.
	Interim func(status int, fields header.List)
}

// Validators name an entry to upstream.
type Validators struct{ ETag, LastModified string }

// Conditional reports whether the plan is a revalidation.
func (p *Plan) Conditional() bool { return p.Validators != Validators{} }

func (p *Plan) context() context.Context {
	if p.Context == nil {
		return context.Background()
	}
	return p.Context
}

// request is the plan as a request, before the choice of upstream shapes it.
func (p *Plan) request(q *message.Owned) upstream.Request {
	r := p.withoutID(q)
	if p.Form != ForStore && !q.FromPeer {
		speakOfPlain(q, p.Form, &r.Header)
	}
	// It is added last, so that it selects no variant and sets no request apart from its like.
	if r.Header.Get(message.IDField) == "" {
		r.Header.Set(message.IDField, q.ID())
	}
	return r
}

// speakOfPlain rewrites a client's conditions and Range for upstream, which knows only the plain body.
func speakOfPlain(q *message.Owned, form Form, fields *header.List) {
	options := &q.Vhost.Compress
	// Unless it is bypassed, whether the origin is offered the codings changes from one request to the next.
	getsCoding := q.Compresses() && (options.Personal || form != Bypass) && coding.Choose(q.Header, options.Encodings...) != coding.Plain
	if q.Safe() && coding.MayResumeCoded(*fields, getsCoding) {
		fields.Del("If-Range", "Range")
	}
	coding.RestoreConditions(fields, func(c coding.Coding) bool { return !q.Safe() || coding.Choose(q.Header, c) == c })
}

func (p *Plan) withoutID(q *message.Owned) upstream.Request {
	r := upstream.Request{
		Method: http.MethodGet, Target: q.Target, Host: strings.ToLower(q.Host), Hash: xxh3.HashString(q.Key.Group),
		Avoid: p.Avoid, Interim: p.Interim,
	}
	if p.Form == Bypass {
		r.Method, r.Header, r.Body, r.BodyLength, r.Upgrade = q.Method, q.Forwarded(), q.Body, q.BodyLength, q.Upgrade()
		r.ConnectTimeout, r.ReceiveTimeout = q.Vhost.Bypass.ConnectTimeout, q.Vhost.Bypass.ReceiveTimeout
		return r
	}
	r.Header = q.Outgoing()
	if ttl.AsksForStream(q.Header) {
		r.ReceiveTimeout = max(q.Vhost.Bypass.ReceiveTimeout, q.Vhost.Origin.ReceiveTimeout)
	}
	switch {
	case q.Method == http.MethodPost:
		r.Method, r.Content = http.MethodPost, q.Content
	case p.Form == AsIs:
		r.Method = q.Method
		for _, f := range q.Header {
			if object.IsCondition(f) {
				r.Header = append(r.Header, f)
			}
		}
	}
	if p.Validators.ETag != "" {
		r.Header.Add("If-None-Match", p.Validators.ETag)
	}
	if p.Validators.LastModified != "" {
		r.Header.Add("If-Modified-Since", p.Validators.LastModified)
	}
	if !p.Part.Empty() {
		r.Header.Add("Range", p.Part.RangeField())
	}
	return r
}
