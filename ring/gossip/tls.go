package gossip

import (
	"crypto/tls"
	"errors"
	"slices"
)

// The ALPN protocols of the peer port.
const (
	FillProtocol    = "tiercache-fill/1" // the cache's own HTTP/1.1 loop
	ControlProtocol = "http/1.1"         // ping, purges and status
)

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

// Trust returns a test of whether the other end of a connection still holds an
// accepted secret. It is cheap until the secrets change, and is for one goroutine at a time.
func (c *Cluster) Trust(state tls.ConnectionState) func() bool {
	var passed *keys
	return func() bool {
		if current := c.keys.Load(); current != passed {
			if c.verify(state) != nil {
				return false
			}
			passed = current
		}
		return true
	}
}

// Rotations counts the changes of the secrets. Connections made before one should not be used again.
func (c *Cluster) Rotations() uint64 { return c.rotations.Load() }

// PeerName returns the name of the node at the other end of a finished handshake.
func PeerName(state tls.ConnectionState) string {
	if len(state.PeerCertificates) == 0 {
		return ""
	}
	return state.PeerCertificates[0].Subject.CommonName
}
