package admin

import (
	"net/http"

	"tiercache/tier/purge"
)

var asyncInvalidations = map[string]purge.Command{
	"async/purge": purge.Purge, "async/expire": purge.Expire, "async/hardpurge": purge.HardPurge,
}

func (s *Server) invalidateAsync(method string, command purge.Command) func(*http.Request) reply {
	return func(r *http.Request) reply {
		call, err := readCall(r, command)
		if err != nil {
			return s.refused(method, err)
		}
		receipt, err := s.env.Purge.InvalidateAsync(r.Context(), call)
		switch {
		case err != nil:
			return s.refused(method, err)
		case receipt.Partial:
			return enveloped(s, method, http.StatusAccepted, StatusPartial, receipt)
		}
		return enveloped(s, method, http.StatusOK, StatusOK, receipt)
	}
}
