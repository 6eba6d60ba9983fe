package admin

import "net/http"

// Listeners is the result of /monitoring/listeners: where the node serves clients, as configured.
type Listeners struct {
	HTTP  []string
	HTTPS []string
}

func (s *Server) listeners(*http.Request) reply {
	own := Listeners{append([]string{}, s.env.Listeners.HTTP...), append([]string{}, s.env.Listeners.HTTPS...)}
	return enveloped(s, "listeners", http.StatusOK, StatusOK, own)
}
