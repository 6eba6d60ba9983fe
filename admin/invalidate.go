package admin

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strings"

	"github.com/rs/zerolog"

	"tiercache/tier/purge"
	"tiercache/tier/watch"
)

const maxCallBody = 1 << 20

var invalidations = map[string]purge.Command{
	"purge": purge.Purge, "expire": purge.Expire, "expireafter": purge.ExpireAfter, "hardpurge": purge.HardPurge,
}

func (s *Server) invalidate(method string, command purge.Command) func(*http.Request) reply {
	return func(r *http.Request) reply {
		call, err := readCall(r, command)
		if err != nil {
			return s.refused(apiCaller(r, method), &call, err)
		}
		return s.carryOut(r.Context(), apiCaller(r, method), call)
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

func (s *Server) carryOut(ctx context.Context, who caller, call purge.Call) reply {
	report, err := s.env.Purge.Invalidate(ctx, call)
	if err != nil {
		return s.refused(who, &call, err)
	}
	var missing []string
	for _, node := range report.Nodes {
		if !node.Acked {
			missing = append(missing, node.Name)
		}
	}
	s.logDone(who, &call, missing).Int64("count", report.Count).Int64("ms", report.Time).Msg(invalidationMessage)
	if report.Partial {
		return enveloped(s, who.method, report.HTTPStatus, StatusPartial, report)
	}
	return enveloped(s, who.method, report.HTTPStatus, StatusOK, report)
}

func (s *Server) refused(who caller, call *purge.Call, err error) reply {
	refusal := refusalOf(err)
	s.logCall(zerolog.WarnLevel, who, call, StatusFail).Int("status", refusal.Status).Str("reason", watch.MaskURL(refusal.Reason)).Msg(invalidationMessage)
	return s.fail(who.method, refusal.Status, refusal.Reason)
}

func refusalOf(err error) *purge.Refusal {
	if refusal, ok := errors.AsType[*purge.Refusal](err); ok {
		return refusal
	}
	return &purge.Refusal{Status: http.StatusInternalServerError, Reason: err.Error()}
}
