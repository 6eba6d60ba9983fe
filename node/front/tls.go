package front

import (
	"cmp"
	"crypto/tls"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
)

// Certificates holds the certificates in force for the TLS listeners.
type Certificates struct {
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

// Config offers HTTP/2 and HTTP/1.1 with the certificate that fits the client.
func (c *Certificates) Config() *tls.Config {
	return &tls.Config{MinVersion: tls.VersionTLS12, NextProtos: []string{"h2", "http/1.1"}, GetCertificate: c.choose}
}

// choose prefers an exact name to a wildcard, and falls back on the first certificate.
func (c *Certificates) choose(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
	loaded := *c.loaded.Load()
	if len(loaded) == 0 {
		return nil, fmt.Errorf("no certificate for %q", hello.ServerName)
	}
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
	return cmp.Or(fitting, &loaded[0]), nil
}
