package acme

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"fmt"
	"time"

	"github.com/caddyserver/certmagic"
	"github.com/mholt/acmez/v3"
	"go.uber.org/zap"
)

const orderTimeout = 2 * time.Minute

// issuer talks to one authority, until it is retired.
type issuer struct {
	directory string
	magic     *certmagic.ACMEIssuer
	storage   *storage
	ctx       context.Context
	retire    context.CancelFunc
}

func newIssuer(m *Manager, s *Settings) *issuer {
	i := &issuer{directory: s.Directory, storage: newStorage(m, slot{s.Directory, s.accountName()})}
	i.ctx, i.retire = context.WithCancel(m.ctx)
	// certmagic opens ports 80 and 443 for a challenge, unless it finds the ports that it is told
	// of taken. So it is told of one that is ours, and leaves the answering to the node.
	own := m.env.TLSPort
	i.magic = certmagic.NewACMEIssuer(&certmagic.Config{Storage: i.storage, Logger: zap.NewNop()}, certmagic.ACMEIssuer{
		CA: s.Directory, Email: s.Email, Agreed: s.AcceptTerms, TrustedRoots: s.roots, Logger: zap.NewNop(),
		ListenHost: own.Addr().Unmap().String(), AltHTTPPort: int(own.Port()), AltTLSALPNPort: int(own.Port()),
	})
	return i
}

// order gets a certificate for a name, with a new key.
func (i *issuer) order(name string) (*record, error) {
	ctx, cancel := context.WithTimeout(i.ctx, orderTimeout)
	defer cancel()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	keyText, err := certmagic.PEMEncodePrivateKey(key)
	if err != nil {
		return nil, err
	}
	request, err := acmez.NewCSR(key, []string{name})
	if err != nil {
		return nil, err
	}
	if err := i.magic.PreCheck(ctx, []string{name}, false); err != nil {
		return nil, err
	}
	issued, err := i.magic.Issue(ctx, request)
	if err != nil {
		return nil, err
	}
	r := &record{Format: recordFormat, Directory: i.directory, Name: name, Key: string(keyText), Chain: string(issued.Certificate)}
	if err := r.parse(); err != nil {
		return nil, fmt.Errorf("the authority's certificate is unusable: %w", err)
	}
	return r, nil
}

// advice asks when the authority wants a certificate replaced (RFC 9773). It is zero unless
// that is before the usual time, as when the certificate is revoked or about to be.
func (i *issuer) advice(r *record) (time.Time, error) {
	ctx, cancel := context.WithTimeout(i.ctx, orderTimeout)
	defer cancel()
	info, err := i.magic.GetRenewalInfo(ctx, certmagic.Certificate{Certificate: *r.pair})
	if err != nil || !info.SuggestedWindow.End.Before(r.usualRenewal()) {
		return time.Time{}, err
	}
	return info.SuggestedWindow.Start, nil
}
