package origin

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net/url"
	"strings"
)

func (t *TLSOptions) config(s *source, roots *x509.CertPool) *tls.Config {
	config := &tls.Config{
		ServerName: t.ServerName, RootCAs: roots, InsecureSkipVerify: t.Insecure,
		MinVersion: tls.VersionTLS12, NextProtos: []string{"http/1.1"},
		ClientSessionCache: tls.NewLRUClientSessionCache(4),
	}
	switch {
	case t.ServerName != "":
	case s.name != "":
		config.ServerName = strings.TrimSuffix(s.name, ".")
	default:
		// An address given as an IP has two identities, both from the
		// configuration: the IP and the Host sent. crypto/tls checks only one.
		config.ServerName = (&url.URL{Host: s.hostSent}).Hostname()
		if !t.Insecure {
			config.InsecureSkipVerify = true
			config.VerifyConnection = verifyEither(roots, config.ServerName, s.literal.WithZone("").String())
		}
	}
	return config
}

func verifyEither(roots *x509.CertPool, name, ip string) func(tls.ConnectionState) error {
	return func(state tls.ConnectionState) error {
		if len(state.PeerCertificates) == 0 {
			return errors.New("no certificate")
		}
		leaf := state.PeerCertificates[0]
		options := x509.VerifyOptions{DNSName: name, Roots: roots, Intermediates: x509.NewCertPool()}
		if leaf.VerifyHostname(ip) == nil {
			options.DNSName = ip
		}
		for _, certificate := range state.PeerCertificates[1:] {
			options.Intermediates.AddCert(certificate)
		}
		_, err := leaf.Verify(options)
		return err
	}
}
