// Package ttl decides whether a response may be stored and for how long, and
// whether a stored one may be used. It does no I/O; time is passed in.
package ttl

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

// Options are a vhost's ttl settings.
type Options struct {
	Policy         Policy        `mapstructure:"policy"`
	Priority       []Source      `mapstructure:"priority"`
	Res2xx         Growing       `mapstructure:"res2xx"`
	NoCache        NoCache       `mapstructure:"nocache"`
	Res3xx         time.Duration `mapstructure:"res3xx"`
	Res4xx         time.Duration `mapstructure:"res4xx"`
	Res5xx         time.Duration `mapstructure:"res5xx"`
	ConnectTimeout time.Duration `mapstructure:"connect_timeout"`
	ReceiveTimeout time.Duration `mapstructure:"receive_timeout"`
	OriginBusy     time.Duration `mapstructure:"origin_busy"`
	Custom         []Custom      `mapstructure:"custom" rules:"ttl"`
	ExtensionBy4xx bool          `mapstructure:"extension_by_4xx"`
	ExtensionBy5xx bool          `mapstructure:"extension_by_5xx"`
	RefreshExpired bool          `mapstructure:"refresh_expired"`
	CachePrivate   bool          `mapstructure:"cache_private"`
	Cookies        Cookies       `mapstructure:"cookies"`

	CredentialHeaders []string `mapstructure:"credential_headers"`
	IgnoreCookies     []string `mapstructure:"ignore_cookies"` // may hold *
}

// Growing is a TTL that grows by Ratio percent on each 304, up to Max.
type Growing struct {
	TTL   time.Duration `mapstructure:"ttl"`
	Ratio int           `mapstructure:"ratio" unit:"%"`
	Max   time.Duration `mapstructure:"max"`
}

// NoCache is the TTL of responses marked no-cache, and the max-age that clients get for them.
type NoCache struct {
	Growing `mapstructure:",squash"`
	MaxAge  time.Duration `mapstructure:"max_age"`
}

// Custom is one line of ttl.custom. Pattern is spelled as key.Normalize does.
type Custom struct {
	Pattern  string
	Statuses []int // each a status, or a class from 2 to 5; nil for 2xx
	TTL      time.Duration
}

func (c Custom) String() string {
	if c.Statuses == nil {
		return fmt.Sprintf("{%s %v}", c.Pattern, c.TTL)
	}
	return fmt.Sprintf("{%s %v %v}", c.Pattern, c.Statuses, c.TTL)
}

// Takes reports whether the line is for a response with that status. One that a 304 has renewed has both statuses.
func (c *Custom) Takes(status int, renewed bool) bool {
	if c.Statuses == nil {
		return status/100 == 2
	}
	return slices.Contains(c.Statuses, status) || slices.Contains(c.Statuses, status/100) || renewed && slices.Contains(c.Statuses, 304)
}

// DefaultOptions is the managed policy with its usual figures.
func DefaultOptions() Options {
	return Options{
		Priority:       []Source{ByNoCache, ByCustom, ByMaxAge, ByStatus},
		Res2xx:         Growing{TTL: 1800 * time.Second, Ratio: 20, Max: 86400 * time.Second},
		NoCache:        NoCache{Growing: Growing{TTL: 5 * time.Second, Max: 5 * time.Second}},
		Res3xx:         300 * time.Second,
		Res4xx:         30 * time.Second,
		Res5xx:         30 * time.Second,
		ConnectTimeout: 3 * time.Second,
		ReceiveTimeout: 3 * time.Second,
		OriginBusy:     3 * time.Second,
		ExtensionBy5xx: true,
		RefreshExpired: true,

		CredentialHeaders: slices.Clone(defaultCredentialHeaders),
		IgnoreCookies:     slices.Clone(defaultIgnoredCookies),
	}
}

// Policy says who decides lifetimes.
type Policy uint8

// The policies.
const (
	Managed  Policy = iota // the priority list
	RFC9111                // the origin's headers alone
	Standard               // the origin's headers, custom TTLs, and cautious guesses
)

// Source is a member of the priority list, and names what set a TTL.
type Source uint8

// The entries. Their numbers are stored with objects.
const (
	ByStatus Source = iota
	ByNoCache
	ByCustom
	ByMaxAge
)

// Cookies says what to do about requests with Cookie and responses with Set-Cookie.
type Cookies uint8

// The cookie modes.
const (
	CookiesExplicit Cookies = iota // stored only with a lifetime
	CookiesStrip
	CookiesBypass
)

var (
	policyNames = []string{"managed", "rfc9111", "standard"}
	sourceNames = []string{"rescode", "cc_nocache", "custom", "cc_maxage"}
	cookieNames = []string{"explicit", "strip", "bypass"}
)

func (p Policy) String() string  { return policyNames[p] }
func (e Source) String() string  { return sourceNames[e] }
func (c Cookies) String() string { return cookieNames[c] }

// UnmarshalText reads a policy's name.
func (p *Policy) UnmarshalText(text []byte) error { return parseKeyword(p, policyNames, text) }

// UnmarshalText reads an entry's name.
func (e *Source) UnmarshalText(text []byte) error { return parseKeyword(e, sourceNames, text) }

// UnmarshalText reads a cookie mode's name.
func (c *Cookies) UnmarshalText(text []byte) error { return parseKeyword(c, cookieNames, text) }

func parseKeyword[T ~uint8](into *T, names []string, text []byte) error {
	i := slices.Index(names, strings.ToLower(strings.TrimSpace(string(text))))
	if i < 0 {
		return fmt.Errorf("expected one of %s, got %q", strings.Join(names, ", "), text)
	}
	*into = T(i)
	return nil
}
