package front

import (
	"errors"
	"net/http"
	"time"

	"tiercache/node/front/heads"
	"tiercache/tier/header"
	"tiercache/tier/message"
)

var errPanicked = errors.New("the handler has panicked")

// serveStream takes a request of HTTP/2 or HTTP/3 through the same handler as HTTP/1.
func (s *Server) serveStream(r *heads.Request, w message.Responder) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			s.logPanic(cause)
			err = errPanicked
		}
	}()
	r.TLS, r.Arrived = true, time.Now()
	if refused := adoptStream(r); refused != nil {
		return s.env.Handler.Refuse(&r.Request, w, refused.status, refused.why)
	}
	return s.env.Handler.Serve(&r.Request, w)
}

// adoptStream applies the limits of HTTP/1, in which the request goes on.
func adoptStream(r *heads.Request) *refusal {
	method, target := r.Method, r.Target
	r.Method, r.Target = http.MethodGet, "/" // for the log, until they prove fit for it
	if header.ValidName(method) {
		r.Method = method
	}
	switch {
	case len(target) > maxTarget:
		return longTarget
	case r.TooLong:
		return longHead
	case r.Method != method:
		return badRequestLine
	case len(r.Header) > maxFields:
		return manyFields
	case r.ExpectsOthers:
		return badExpect
	}
	return adoptTarget(&r.Request, target)
}
