package admin

import (
	"encoding/json"
	"encoding/xml"
	"io"
	"net/http"
)

// Envelope wraps most replies, as STON's do.
type Envelope[T any] struct {
	Version string `json:"version"`
	Method  string `json:"method"`
	Status  string `json:"status"`
	Reason  string `json:"reason,omitempty"`
	Result  *T     `json:"result,omitempty"`
}

// The values of Envelope.Status.
const (
	StatusOK        = "OK"
	StatusPartial   = "PARTIAL"
	StatusNotCached = "NOT_CACHED"
	StatusFail      = "Fail"
)

// reply is an HTTP status and a body.
type reply struct {
	status      int
	contentType string
	body        []byte
}

const jsonType = "application/json"

func jsonReply[T any](status int, value T) reply {
	body, err := json.MarshalIndent(value, "", "  ")
	return encoded(status, jsonType, body, err)
}

// compactReply is for large replies that only programs read.
func compactReply[T any](value T) reply {
	body, err := json.Marshal(value)
	return encoded(http.StatusOK, jsonType, body, err)
}

func xmlReply[T any](value T) reply {
	body, err := xml.MarshalIndent(value, "", "  ")
	return encoded(http.StatusOK, "application/xml", append([]byte(xml.Header), body...), err)
}

func encoded(status int, contentType string, body []byte, err error) reply {
	if err != nil {
		return reply{http.StatusInternalServerError, jsonType, []byte(`{"status": "Fail", "reason": "the reply cannot be encoded"}`)}
	}
	return reply{status, contentType, append(body, '\n')}
}

func enveloped[T any](s *Server, method string, httpStatus int, status string, result T) reply {
	return jsonReply(httpStatus, Envelope[T]{Version: s.env.Version, Method: method, Status: status, Result: &result})
}

func (s *Server) done(method string) reply {
	return jsonReply(http.StatusOK, Envelope[struct{}]{Version: s.env.Version, Method: method, Status: StatusOK})
}

func (s *Server) fail(method string, httpStatus int, reason string) reply {
	return jsonReply(httpStatus, Envelope[struct{}]{Version: s.env.Version, Method: method, Status: StatusFail, Reason: reason})
}

func (r reply) write(w http.ResponseWriter) {
	w.Header().Set("Content-Type", r.contentType)
	if r.status == http.StatusUnauthorized {
		w.Header().Set("WWW-Authenticate", "Bearer")
	}
	w.WriteHeader(r.status)
	_, _ = w.Write(r.body) // a caller that has left needs no reply
}

func writeText(w http.ResponseWriter, status int, text string) {
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	w.WriteHeader(status)
	_, _ = io.WriteString(w, text+"\n")
}
