package admin

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/netip"
	"strings"

	"tiercache/tier/message"
	"tiercache/tier/purge"
	"tiercache/tier/rules"
)

const maxCallBody = 1 << 20

var invalidations = map[string]purge.Command{
	"purge": purge.Purge, "expire": purge.Expire, "expireafter": purge.ExpireAfter, "hardpurge": purge.HardPurge,
}

func (s *Server) invalidate(method string, command purge.Command) func(*http.Request) reply {
	return func(r *http.Request) reply {
		call, err := readCall(r, command)
		if err != nil {
			return s.refused(method, err)
		}
		return s.carryOut(r.Context(), method, call)
	}
}

// readCall reads the parameters of the query and the body. Its errors are Refusals.
func readCall(r *http.Request, command purge.Command) (purge.Call, error) {
	body, err := io.ReadAll(http.MaxBytesReader(nil, r.Body, maxCallBody))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return purge.Call{}, &purge.Refusal{Status: http.StatusRequestEntityTooLarge, Reason: "the body is over 1 MiB"}
	} else if err != nil {
		return purge.Call{}, &purge.Refusal{Status: http.StatusBadRequest, Reason: "the body broke off"}
	}
	// Both stay raw and apart, since a url value need not be encoded, and then runs to the end.
	return purge.ParseCall(command, r.URL.RawQuery, strings.TrimRight(string(body), "\r\n"))
}

// Command answers the PURGE, EXPIRE and HARDPURGE methods of the service port.
func (s *Server) Command(r *message.Request, client netip.Addr) (status int, body []byte) {
	options, method := s.options.Load(), strings.ToLower(r.Method)
	var response reply
	switch {
	case !rules.Covers(options.Allow, client):
		response = s.notAllowed()
	case !holdsToken(options, r.Header.Get("Authorization")):
		response = s.noToken()
	default:
		call := purge.Call{Command: invalidations[method], Targets: []string{r.Host + r.Target}, Literal: true}
		response = s.carryOut(context.Background(), method, call)
	}
	return response.status, response.body
}

func (s *Server) carryOut(ctx context.Context, method string, call purge.Call) reply {
	report, err := s.env.Purge.Invalidate(ctx, call)
	switch {
	case err != nil:
		return s.refused(method, err)
	case report.Partial:
		return enveloped(s, method, report.HTTPStatus, StatusPartial, report)
	}
	return enveloped(s, method, report.HTTPStatus, StatusOK, report)
}

func (s *Server) refused(method string, err error) reply {
	if refusal, ok := errors.AsType[*purge.Refusal](err); ok {
		return s.fail(method, refusal.Status, refusal.Reason)
	}
	return s.fail(method, http.StatusInternalServerError, err.Error())
}
