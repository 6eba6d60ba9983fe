package gossip

import (
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"slices"
	"time"
)

// The ALPN protocols of the peer port.
const (
	FillProtocol    = "tiercache-fill/1" // the cache's own HTTP/1.1 loop
	ControlProtocol = "http/1.1"         // ping, purges and status
)

// PingPath is the control route that a live node answers with 204.
const PingPath = "/v1/ping"

// ControlIdleTimeout is how long ControlClient keeps an unused connection. The
// control server should keep them longer.
const ControlIdleTimeout = 60 * time.Second

var errNotParent = errors.New("the node at that address is a child")

// ServerTLS is for the peer listener. It follows later changes of the secrets.
func (c *Cluster) ServerTLS() *tls.Config {
	return &tls.Config{
		MinVersion:       tls.VersionTLS13,
		NextProtos:       []string{FillProtocol, ControlProtocol},
		GetCertificate:   func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return &c.keys.Load().certificate, nil },
		ClientAuth:       tls.RequireAnyClientCert,
		VerifyConnection: c.verify,

		SessionTicketsDisabled:      true,
		DynamicRecordSizingDisabled: true, // small first records help browsers, not fills
	}
}

// ClientTLS is for connections to peer ports. It follows later changes of the secrets.
func (c *Cluster) ClientTLS(protocol string) *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS13,
		NextProtos: []string{protocol},
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			return &c.keys.Load().certificate, nil
		},
		InsecureSkipVerify: true, // of host names and dates; VerifyConnection checks the issuer
		VerifyConnection: func(state tls.ConnectionState) error {
			if err := c.verify(state); err != nil {
				return err
			}
			// A failed parent's address may have gone to a child before gossip has noticed.
			if protocol == FillProtocol && slices.Contains(state.PeerCertificates[0].Subject.OrganizationalUnit, RoleChild) {
				return errNotParent
			}
			return nil
		},
	}
}

func (c *Cluster) verify(state tls.ConnectionState) error {
	err := c.keys.Load().verify(state)
	if err != nil && c.throttle.allow("certificate") {
		c.log.Warn().Msg("refusing a peer connection: the other side has a different cluster secret; " + secretAdvice)
	}
	return err
}

// PeerName returns the name of the node at the other end of a finished handshake.
func PeerName(state tls.ConnectionState) string {
	if len(state.PeerCertificates) == 0 {
		return ""
	}
	return state.PeerCertificates[0].Subject.CommonName
}

// ControlClient returns the node's pooled client for Member.URL. It uses no proxy
// and follows no redirect. Each request must be bounded by its context.
func (c *Cluster) ControlClient() *http.Client { return c.control }

func (c *Cluster) newControlClient() *http.Client {
	return &http.Client{
		Transport: &http.Transport{
			DialContext:         (&net.Dialer{Timeout: c.timing.exchange}).DialContext,
			TLSClientConfig:     c.ClientTLS(ControlProtocol),
			TLSHandshakeTimeout: c.timing.exchange,
			MaxIdleConnsPerHost: 16,
			IdleConnTimeout:     ControlIdleTimeout,
			DisableCompression:  true,
		},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}
