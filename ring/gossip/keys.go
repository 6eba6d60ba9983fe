package gossip

import (
	"bytes"
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"slices"
	"time"

	"github.com/hashicorp/memberlist"
)

// ErrWrongSecret fails a TLS handshake with a peer that shares no secret with this node.
var ErrWrongSecret = errors.New("the peer's certificate does not come from this cluster's secret")

// keys is all that is derived from the secrets. A node speaks with the first
// secret's keys and accepts those of any.
type keys struct {
	gossip      [][]byte
	authorities []ed25519.PublicKey
	certificate tls.Certificate
}

func deriveKeys(o Options, name, role string) (*keys, error) {
	k := &keys{}
	for i, secret := range append([]string{o.Secret}, o.OtherSecrets...) {
		gossipKey, err := derive(secret, "gossip key")
		if err != nil {
			return nil, err
		}
		seed, err := derive(secret, "certificate authority")
		if err != nil {
			return nil, err
		}
		authority := ed25519.NewKeyFromSeed(seed)
		k.gossip = append(k.gossip, gossipKey)
		k.authorities = append(k.authorities, authority.Public().(ed25519.PublicKey))
		if i == 0 {
			k.certificate, err = issue(authority, name, role)
			if err != nil {
				return nil, err
			}
		}
	}
	return k, nil
}

func derive(secret, purpose string) ([]byte, error) {
	return hkdf.Key(sha256.New, []byte(secret), []byte("tiercache cluster 1"), purpose, 32)
}

// issue makes this process a certificate. Its dates mean nothing: verify reads no clock.
func issue(authority ed25519.PrivateKey, name, role string) (tls.Certificate, error) {
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return tls.Certificate{}, err
	}
	template := &x509.Certificate{
		Subject:     pkix.Name{CommonName: name, OrganizationalUnit: []string{role}},
		NotBefore:   time.Unix(0, 0),
		NotAfter:    time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC),
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}
	issuer := &x509.Certificate{Subject: pkix.Name{CommonName: "tiercache cluster"}}
	der, err := x509.CreateCertificate(rand.Reader, template, issuer, public, authority)
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: private}, err
}

// verify accepts a peer whose certificate one of the authorities has signed.
// crypto/tls checks that the peer holds that certificate's key.
func (k *keys) verify(state tls.ConnectionState) error {
	if len(state.PeerCertificates) > 0 {
		leaf := state.PeerCertificates[0]
		for _, authority := range k.authorities {
			if ed25519.Verify(authority, leaf.RawTBSCertificate, leaf.Signature) {
				return nil
			}
		}
	}
	return ErrWrongSecret
}

// install makes a running keyring hold exactly these gossip keys.
func (k *keys) install(keyring *memberlist.Keyring) error {
	faults := []error{keyring.AddKey(k.gossip[0]), keyring.UseKey(k.gossip[0])}
	unwanted := func(key []byte) bool {
		return !slices.ContainsFunc(k.gossip, func(wanted []byte) bool { return bytes.Equal(key, wanted) })
	}
	// RemoveKey shifts the later keys down in the very slice that a decrypting
	// goroutine may be reading. Removing from the end shifts nothing.
	held := keyring.GetKeys()
	if first := slices.IndexFunc(held, unwanted); first >= 0 {
		for _, key := range slices.Backward(held[first:]) {
			faults = append(faults, keyring.RemoveKey(key))
		}
	}
	for _, key := range k.gossip[1:] {
		faults = append(faults, keyring.AddKey(key))
	}
	return errors.Join(faults...)
}
