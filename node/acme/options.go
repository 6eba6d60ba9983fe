package acme

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"

	"github.com/caddyserver/certmagic"
	"github.com/rs/zerolog"
)

// Options are the tls.acme settings. AcceptTerms switches the whole on.
type Options struct {
	Email       string `mapstructure:"email"`
	AcceptTerms bool   `mapstructure:"accept_terms"`
	Directory   string `mapstructure:"directory"`
	CAFile      string `mapstructure:"ca_file" setting:"path"`
}

// DefaultOptions are off, with Let's Encrypt as the authority.
func DefaultOptions() Options { return Options{Directory: certmagic.LetsEncryptProductionCA} }

// Roots reads ca_file. It gives nil for the system's.
func (o Options) Roots() (*x509.CertPool, error) {
	if o.CAFile == "" {
		return nil, nil
	}
	if strings.Contains(o.CAFile, "-----BEGIN") {
		return nil, errors.New("expected the path of a PEM file")
	}
	text, err := os.ReadFile(o.CAFile)
	if err != nil {
		return nil, err
	}
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM(text) {
		return nil, fmt.Errorf("%s holds no PEM certificate", o.CAFile)
	}
	return roots, nil
}

// Settings are Options with the names that they apply to. They are immutable.
type Settings struct {
	Options
	roots  *x509.CertPool
	names  []string // in the order of the configuration; none while off
	wanted map[string]bool
	unfit  []string // hosts that need a certificate, and can get none
}

// Prepare picks, from the vhosts' names and aliases, those that no configured certificate covers.
func Prepare(o Options, hosts []string, configured []tls.Certificate) (*Settings, error) {
	s := &Settings{Options: o, wanted: map[string]bool{}}
	if !o.AcceptTerms {
		return s, nil
	}
	var err error
	s.roots, err = o.Roots()
	if err != nil {
		return nil, fmt.Errorf("tls.acme.ca_file: %w", err)
	}
	for _, host := range hosts {
		covers := func(c tls.Certificate) bool {
			return c.Leaf.VerifyHostname(host) == nil || slices.Contains(c.Leaf.DNSNames, host)
		}
		switch {
		case s.wanted[host], slices.ContainsFunc(configured, covers):
		case o.canOrder(host):
			s.names, s.wanted[host] = append(s.names, host), true
		default:
			s.unfit = append(s.unfit, host)
		}
	}
	return s, nil
}

func (o Options) canOrder(host string) bool {
	if _, err := netip.ParseAddr(host); err == nil || strings.ContainsAny(host, "*_[") {
		return false
	}
	public := o.Directory == certmagic.LetsEncryptProductionCA || o.Directory == certmagic.LetsEncryptStagingCA
	return !public || strings.Contains(host, ".") && !certmagic.SubjectIsInternal(host)
}

func (s *Settings) sameAuthority(other *Settings) bool {
	return s.Options == other.Options && s.roots.Equal(other.roots)
}

// accountName is the name of the account's record. No host has a colon.
func (s *Settings) accountName() string { return accountPrefix + strings.ToLower(s.Email) }

// keeps reports whether the node holds a copy of the record with a name.
func (s *Settings) keeps(name string) bool {
	return s.wanted[name] || s.AcceptTerms && name == s.accountName()
}

func (s *Settings) explain(log zerolog.Logger) {
	const mostNames = 5
	if !s.AcceptTerms && s.Email != "" {
		log.Warn().Msg("tls.acme.accept_terms is off, so no certificate is ordered")
	}
	if len(s.unfit) > 0 {
		log.Warn().Strs("hosts", s.unfit[:min(len(s.unfit), mostNames)]).Int("count", len(s.unfit)).
			Msg("no certificate is ordered for wildcards, addresses or internal names; give them one in tls.certificates")
	}
}
