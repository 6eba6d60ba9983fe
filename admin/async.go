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
		who := apiCaller(r, method)
		call, err := readCall(r, command)
		if err != nil {
			return s.refused(who, &call, err)
		}
		receipt, err := s.env.Purge.InvalidateAsync(r.Context(), call)
		if err != nil {
			return s.refused(who, &call, err)
		}
		var missing []string
		for _, node := range receipt.Nodes {
			if !node.Acked {
				missing = append(missing, node.Name)
			}
		}
		s.logDone(who, &call, missing).Int64("ms", receipt.Time).Msg(invalidationMessage)
		if receipt.Partial {
			return enveloped(s, method, http.StatusAccepted, StatusPartial, receipt)
		}
		return enveloped(s, method, http.StatusOK, StatusOK, receipt)
	}
}
