package rig

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// Certificate is a self-signed certificate and its key, as PEM files.
type Certificate struct {
	Cert, Key string
	Pair      tls.Certificate
}

// NewCertificate makes one for names, which may be IPs.
func NewCertificate(t testing.TB, names ...string) Certificate {
	t.Helper()
	template := &x509.Certificate{NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(24 * time.Hour)}
	template.Subject.CommonName = rand.Text()
	for _, name := range names {
		if ip := net.ParseIP(name); ip != nil {
			template.IPAddresses = append(template.IPAddresses, ip)
		} else {
			template.DNSNames = append(template.DNSNames, name)
		}
	}
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	signed, signing := x509.CreateCertificate(rand.Reader, template, template, &key.PublicKey, key)
	private, marshalling := x509.MarshalPKCS8PrivateKey(key)
	dir := t.TempDir()
	c := Certificate{Cert: filepath.Join(dir, "cert.pem"), Key: filepath.Join(dir, "key.pem")}
	err = errors.Join(signing, marshalling,
		os.WriteFile(c.Cert, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: signed}), 0o600),
		os.WriteFile(c.Key, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}), 0o600))
	if err == nil {
		c.Pair, err = tls.LoadX509KeyPair(c.Cert, c.Key)
	}
	if err != nil {
		t.Fatal(err)
	}
	return c
}

// Trust is the configuration of a client that accepts this certificate alone, for a name.
func (c Certificate) Trust(name string, protocols ...string) *tls.Config {
	roots := x509.NewCertPool()
	roots.AddCert(c.Pair.Leaf)
	return &tls.Config{RootCAs: roots, ServerName: name, NextProtos: protocols}
}
