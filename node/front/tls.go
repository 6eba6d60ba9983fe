package front

import (
	"crypto/tls"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
)

// challengeProtocol is what an authority offers for TLS-ALPN-01 (RFC 8737). The handshake is the whole exchange.
const challengeProtocol = "acme-tls/1"

// Automatic has the certificates that are ordered from an authority. Names are in lower case, and nil means none.
type Automatic interface {
	Certificate(name string) *tls.Certificate
	// ALPNAnswer is the certificate that answers an open challenge.
	ALPNAnswer(name string) *tls.Certificate
}

// Certificates holds the certificates in force for the TLS listeners.
type Certificates struct {
	Automatic Automatic // may be nil; set before the first handshake

	loaded atomic.Pointer[[]tls.Certificate]
}

// LoadCertificates reads the files. Nothing changes until Install.
func LoadCertificates(files []Certificate) ([]tls.Certificate, error) {
	loaded := make([]tls.Certificate, len(files))
	for i, file := range files {
		var err error
		loaded[i], err = tls.LoadX509KeyPair(file.Cert, file.Key)
		if err != nil {
			return nil, fmt.Errorf("tls.certificates: %s: %w", file.Cert, err)
		}
	}
	return loaded, nil
}

// Install applies to the handshakes from now on.
func (c *Certificates) Install(loaded []tls.Certificate) { c.loaded.Store(&loaded) }

// Configured lists those that were installed last.
func (c *Certificates) Configured() []tls.Certificate { return *c.loaded.Load() }

// Config offers HTTP/2 and HTTP/1.1 with the certificate that fits the client.
func (c *Certificates) Config() *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS12, NextProtos: []string{"h2", "http/1.1", "http/1.0"}, GetCertificate: c.choose, GetConfigForClient: c.answerChallenge,
	}
}

// answerChallenge gives nil for all but an authority that has come for an open challenge.
func (c *Certificates) answerChallenge(hello *tls.ClientHelloInfo) (*tls.Config, error) {
	if c.Automatic == nil || len(hello.SupportedProtos) != 1 || hello.SupportedProtos[0] != challengeProtocol {
		return nil, nil
	}
	proof := c.Automatic.ALPNAnswer(strings.ToLower(hello.ServerName))
	if proof == nil {
		return nil, nil
	}
	return &tls.Config{
		MinVersion: tls.VersionTLS12, NextProtos: []string{challengeProtocol}, Certificates: []tls.Certificate{*proof}, SessionTicketsDisabled: true,
	}, nil
}

// choose prefers an exact name to a wildcard, and both to an automatic certificate. It falls back on the first.
func (c *Certificates) choose(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
	loaded := *c.loaded.Load()
	var fitting *tls.Certificate
	for i := range loaded {
		certificate := &loaded[i]
		if hello.SupportsCertificate(certificate) != nil {
			continue
		}
		if slices.ContainsFunc(certificate.Leaf.DNSNames, func(name string) bool { return strings.EqualFold(name, hello.ServerName) }) {
			return certificate, nil
		}
		if fitting == nil {
			fitting = certificate
		}
	}
	if fitting == nil && c.Automatic != nil {
		fitting = c.Automatic.Certificate(strings.ToLower(hello.ServerName))
	}
	switch {
	case fitting != nil:
		return fitting, nil
	case len(loaded) > 0:
		return &loaded[0], nil
	}
	return nil, fmt.Errorf("no certificate for %q", hello.ServerName)
}
