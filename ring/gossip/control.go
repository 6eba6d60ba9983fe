package gossip

import (
	"net"
	"net/http"
	"time"
)

// PingPath is the control route that a live node answers with 204.
const PingPath = "/v1/ping"

// ControlIdleTimeout is how long ControlClient keeps an unused connection. The
// control server should keep them longer.
const ControlIdleTimeout = 60 * time.Second

// ControlClient returns the node's pooled client for Member.URL. It uses no proxy
// and follows no redirect. Each request must be bounded by its context.
// A change of the secrets replaces it, so callers should not keep it.
func (c *Cluster) ControlClient() *http.Client { return c.control.Load() }

// renewControlClient replaces the whole pool: closing its idle connections would miss those in use.
func (c *Cluster) renewControlClient() {
	old := c.control.Swap(&http.Client{
		Transport: &http.Transport{
			DialContext:         (&net.Dialer{Timeout: c.timing.exchange}).DialContext,
			TLSClientConfig:     c.ClientTLS(ControlProtocol),
			TLSHandshakeTimeout: c.timing.exchange,
			MaxIdleConnsPerHost: 16,
			IdleConnTimeout:     ControlIdleTimeout,
			DisableCompression:  true,
		},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	})
	if old != nil {
		old.CloseIdleConnections()
	}
}
