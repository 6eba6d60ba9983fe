package purge

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"tiercache/store"
	"tiercache/tier/key"
)

// The marks that an invalidation leaves on a stored object.
const (
	// Purged: fetch anew, unconditionally.
	Purged store.Marks = 1 << iota
	// Expired: revalidate first.
	Expired
	// ServedStale is set by the tier on an object that it serves stale. Every purge or expire that matches clears it.
	ServedStale
)

// Policy is a vhost's `purge:` settings.
type Policy struct {
	Mode            Mode         `mapstructure:"mode"`
	Purge2Expire    Purge2Expire `mapstructure:"purge2expire"`
	RootPurgeExpire RootGuard    `mapstructure:"root_purge_expire"`
	RootHardPurge   bool         `mapstructure:"root_hard_purge"`
	NoTargetStatus  int          `mapstructure:"no_target_status"`
	TagHeaders      []string     `mapstructure:"tag_headers"`
	HideTags        bool         `mapstructure:"hide_tags"`
	URLPrefix       string       `mapstructure:"url_prefix"`
}

// DefaultPolicy allows every command and changes none.
func DefaultPolicy() Policy { return Policy{RootHardPurge: true, NoTargetStatus: 200} }

// Validate reports the first setting that cannot work.
func (p *Policy) Validate() error {
	if p.NoTargetStatus < 200 || p.NoTargetStatus > 599 {
		return fmt.Errorf("no_target_status: expected a status from 200 to 599, got %d", p.NoTargetStatus)
	}
	return nil
}

// Mode says what the purge command does.
type Mode uint8

// The values of purge.mode.
const (
	ModeNormal Mode = iota
	ModeHard
)

var modeNames = []string{"normal", "hard"}

func (m Mode) String() string { return modeNames[m] }

// UnmarshalText reads normal or hard.
func (m *Mode) UnmarshalText(text []byte) error { return keyword(m, text, modeNames) }

// Purge2Expire says for which targets a purge becomes an expire.
type Purge2Expire uint8

// The values of purge.purge2expire. Each takes in the one before it.
const (
	ExpireNone Purge2Expire = iota
	ExpireRoot
	ExpirePattern
	ExpireAll
)

var purge2ExpireNames = []string{"none", "root", "pattern", "all"}

func (p Purge2Expire) String() string { return purge2ExpireNames[p] }

// UnmarshalText reads none, root, pattern or all.
func (p *Purge2Expire) UnmarshalText(text []byte) error { return keyword(p, text, purge2ExpireNames) }

// RootGuard says which of purge and expire may name a whole vhost.
type RootGuard uint8

// The values of purge.root_purge_expire.
const (
	RootOn RootGuard = iota
	RootPurgeOnly
	RootExpireOnly
	RootOff
)

var rootGuardNames = []string{"on", "purge", "expire", "off"}

func (g RootGuard) String() string { return rootGuardNames[g] }

// UnmarshalText reads on, purge, expire or off; true and false stand for on and off.
func (g *RootGuard) UnmarshalText(text []byte) error {
	switch strings.ToLower(string(text)) {
	case "true":
		text = []byte("on")
	case "false":
		text = []byte("off")
	}
	return keyword(g, text, rootGuardNames)
}

func keyword[T ~uint8](value *T, text []byte, names []string) error {
	i := slices.Index(names, strings.ToLower(string(text)))
	if i < 0 {
		return fmt.Errorf("expected one of %s, got %q", strings.Join(names, ", "), text)
	}
	*value = T(i)
	return nil
}

// SyncOptions are the `sync:` settings.
type SyncOptions struct {
	URL     string        `mapstructure:"url"` // empty: off
	Timeout time.Duration `mapstructure:"timeout"`
	Cycle   time.Duration `mapstructure:"cycle"`
}

// DefaultSyncOptions subscribes to no list.
func DefaultSyncOptions() SyncOptions {
	return SyncOptions{Timeout: 5 * time.Second, Cycle: 3 * time.Second}
}

// Validate reports the first setting that cannot work.
func (o *SyncOptions) Validate() error {
	if o.Timeout <= 0 || o.Cycle <= 0 {
		return errors.New("sync.timeout and sync.cycle must be positive")
	}
	if o.URL == "" {
		return nil
	}
	if u, err := url.Parse(o.URL); err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
		return errors.New("sync.url: expected an http:// or https:// URL")
	}
	return nil
}

// Site is what invalidation needs to know of a vhost.
type Site struct {
	Name   string
	Key    *key.Options
	Policy Policy

	Hosts              string // sums up which hosts it takes
	WholeClientRequest bool
	TokenParam         string // of signed URLs; no key has it
}

// Sites finds the vhosts of the running configuration.
type Sites interface {
	// Site finds a vhost by name, alias or default, in any letter case and with any port.
	Site(host string) (Site, bool)
	// All lists every vhost.
	All() []Site
}
