// Package signing makes and checks the tokens of signed URLs, in the format of Akamai's EdgeAuth with HMAC-SHA256:
//
//	[ip=ADDR~][st=SECONDS~]exp=SECONDS[~acl=PATTERN!PATTERN][~id=TEXT][~data=TEXT]~hmac=HEX
//
// The HMAC covers the fields before it and, in a token without acl, then ~url=PATH. The package does no I/O.
package signing

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"hash"
	"sync"

	"tiercache/store/bytesview"
	"tiercache/tier/rules"
)

// DefaultParam names the parameter and the cookie.
const DefaultParam = "__token__"

// Options are a vhost's signed_urls settings.
type Options struct {
	Match   []rules.URLPattern `mapstructure:"match"`
	Keys    []string           `mapstructure:"keys" setting:"secret"`
	KeyFile string             `mapstructure:"key_file" setting:"path"`
	Param   string             `mapstructure:"param"`

	FileKeys []string `mapstructure:"-"` // those of KeyFile
}

// DefaultOptions protect nothing.
func DefaultOptions() Options { return Options{Param: DefaultParam} }

// Key is a secret. Its methods may be called concurrently.
type Key struct{ macs sync.Pool }

type mac struct {
	hash.Hash
	sum [sha256.Size]byte
}

var errKey = errors.New("expected a key of hexadecimal digits, an even number of them")

// ParseKey reads hexadecimal digits. Its error does not quote them.
func ParseKey(digits string) (*Key, error) {
	secret, err := hex.DecodeString(digits)
	if err != nil || len(secret) == 0 {
		return nil, errKey
	}
	k := new(Key)
	k.macs.New = func() any { return &mac{Hash: hmac.New(sha256.New, secret)} }
	return k, nil
}

// sum covers a token's fields, and a URL unless that is empty.
func (k *Key) sum(fields, url string) [sha256.Size]byte {
	m := k.macs.Get().(*mac)
	defer k.macs.Put(m)
	m.Reset()
	m.Write(bytesview.Bytes(fields))
	if url != "" {
		m.Write(bytesview.Bytes("~url="))
		m.Write(bytesview.Bytes(url))
	}
	m.Sum(m.sum[:0])
	return m.sum
}
