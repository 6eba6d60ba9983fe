package acme

import (
	"crypto/tls"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/caddyserver/certmagic"
)

const (
	recordFormat  = 1
	accountPrefix = "account:"
)

// slot is what a record is for.
type slot struct{ directory, name string }

// record is a certificate or an account, as it lies on disk and goes between nodes.
// A key and its chain are one value, so no crash or race can part them.
type record struct {
	Format       int             `json:"format"`
	Directory    string          `json:"directory"`
	Name         string          `json:"name"`
	Obtained     int64           `json:"obtained"` // Unix microseconds, and always more than its predecessor's
	Key          string          `json:"key"`
	Chain        string          `json:"chain,omitempty"`
	Registration json.RawMessage `json:"registration,omitempty"`

	pair *tls.Certificate // nil for an account

	// These alone change, under Manager.mu.
	unsaved   bool
	saveError error
	advised   time.Time // when the authority wants it replaced, if that is early
}

func (r *record) slot() slot { return slot{r.Directory, r.Name} }

// stamp is zero for no record.
func (r *record) stamp() int64 {
	if r == nil {
		return 0
	}
	return r.Obtained
}

// parse checks that the record is what it says.
func (r *record) parse() error {
	if r.Format != recordFormat {
		return unknownFormat(r.Format)
	}
	if strings.HasPrefix(r.Name, accountPrefix) {
		_, err := certmagic.PEMDecodePrivateKey([]byte(r.Key))
		return err
	}
	pair, err := tls.X509KeyPair([]byte(r.Chain), []byte(r.Key))
	if err != nil {
		return err
	}
	r.pair = &pair
	return pair.Leaf.VerifyHostname(r.Name)
}

func unknownFormat(format int) error {
	return fmt.Errorf("it has format %d, and this version knows only %d", format, recordFormat)
}

func (r *record) lifetime() time.Duration { return r.pair.Leaf.NotAfter.Sub(r.pair.Leaf.NotBefore) }

// usualRenewal is when a third of the life is left.
func (r *record) usualRenewal() time.Time { return r.pair.Leaf.NotAfter.Add(-r.lifetime() / 3) }

func (r *record) due(now time.Time) bool {
	if !r.advised.IsZero() && !now.Before(r.advised) {
		return true
	}
	// Under a clock that is far ahead every new certificate looks old, and would be ordered again without end.
	age := now.Sub(time.UnixMicro(r.Obtained))
	return !now.Before(r.usualRenewal()) && age.Abs() >= r.lifetime()/10
}
