// Package origin sends a vhost's requests to its origin servers. It owns the
// table of their IPs, their health, and the choice among them.
package origin

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
)

// Options are a vhost's origin settings.
type Options struct {
	Addresses []string   `mapstructure:"addresses"` // [http[s]://]host[:port][/prefix]
	Standby   []string   `mapstructure:"standby"`
	Host      string     `mapstructure:"host"` // the Host sent; "*": the client's
	TLS       TLSOptions `mapstructure:"tls"`
	S3        S3Options  `mapstructure:"s3"`

	ConnectTimeout time.Duration `mapstructure:"connect_timeout"`
	ReceiveTimeout time.Duration `mapstructure:"receive_timeout"`
	ReuseTimeout   time.Duration `mapstructure:"reuse_timeout"` // 0: no reuse

	Exclusion    int           `mapstructure:"exclusion"` // 0: never exclude
	Recovery     Recovery      `mapstructure:"recovery"`
	LastResort   bool          `mapstructure:"last_resort"`   // try a request a second while every IP is excluded
	HealthChecks []HealthCheck `mapstructure:"health_checks"` // each starts from DefaultHealthCheck
	DNS          DNSOptions    `mapstructure:"dns"`

	BusySessionCount int     `mapstructure:"busy_session_count"`
	Balance          Balance `mapstructure:"balance"`
	Sticky           bool    `mapstructure:"sticky"`

	// These four shape the request, which is the caller's work; see Rewriter.
	PartSize           int64        `mapstructure:"part_size" unit:"1MiB"` // in bytes
	FullRangeInit      bool         `mapstructure:"full_range_init"`
	WholeClientRequest bool         `mapstructure:"whole_client_request"`
	URLRewrite         []URLRewrite `mapstructure:"url_rewrite"`
}

// TLSOptions say how the certificates of https addresses are verified.
type TLSOptions struct {
	CAFile     string `mapstructure:"ca_file" setting:"path"` // replaces the system's roots
	ServerName string `mapstructure:"server_name"`
	Insecure   bool   `mapstructure:"insecure"`
}

// Recovery says how an excluded IP comes back.
type Recovery struct {
	Count  int           `mapstructure:"count"` // 0: never
	Cycle  time.Duration `mapstructure:"cycle"`
	URI    string        `mapstructure:"uri"`
	Status []int         `mapstructure:"status"` // empty: any response
	Log    bool          `mapstructure:"log"`
}

// HealthCheck is a request that every IP must keep answering.
type HealthCheck struct {
	URI       string        `mapstructure:"uri"`
	Status    []int         `mapstructure:"status"` // empty: any response
	Timeout   time.Duration `mapstructure:"timeout"`
	Cycle     time.Duration `mapstructure:"cycle"`
	Exclusion int           `mapstructure:"exclusion"` // 0: never exclude
	Recovery  int           `mapstructure:"recovery"`  // 0: never
	Log       bool          `mapstructure:"log"`
}

// DNSOptions say how names become IPs.
type DNSOptions struct {
	Servers []string      `mapstructure:"servers"` // IP or IP:port; empty: the system's
	MaxTTL  time.Duration `mapstructure:"max_ttl"` // 0: no cap
	Backup  time.Duration `mapstructure:"backup"`
}

// DefaultOptions has no address.
func DefaultOptions() Options {
	return Options{
		ConnectTimeout:   3 * time.Second,
		ReceiveTimeout:   10 * time.Second,
		ReuseTimeout:     60 * time.Second,
		Exclusion:        3,
		Recovery:         Recovery{Count: 5, Cycle: 10 * time.Second, URI: "/", Log: true},
		LastResort:       true,
		DNS:              DNSOptions{MaxTTL: 60 * time.Second, Backup: 5 * time.Minute},
		BusySessionCount: 100,
	}
}

// DefaultHealthCheck holds the values that an entry of health_checks may leave out.
func DefaultHealthCheck() HealthCheck {
	return HealthCheck{URI: "/", Timeout: 10 * time.Second, Cycle: 10 * time.Second, Exclusion: 3, Recovery: 5, Log: true}
}

// ForwardsHost reports whether the origin gets the client's Host. A bucket never does: there it would choose the bucket.
func (o *Options) ForwardsHost() bool { return o.Host == "*" && !o.S3.Enabled() }

// Balance is the way of choosing among healthy IPs.
type Balance uint8

// The balance modes.
const (
	RoundRobin Balance = iota
	Session            // any idle connection, else in turns
	Hash               // by the request's Hash
)

var balanceNames = []string{"round_robin", "session", "hash"}

func (b Balance) String() string { return balanceNames[b] }

// UnmarshalText reads a balance mode's name.
func (b *Balance) UnmarshalText(text []byte) error {
	i := slices.Index(balanceNames, strings.ToLower(strings.TrimSpace(string(text))))
	if i < 0 {
		return fmt.Errorf("expected one of %s, got %q", strings.Join(balanceNames, ", "), text)
	}
	*b = Balance(i)
	return nil
}

// OptionError is one validation error in the Options.
type OptionError struct {
	Key string // below origin, such as "health_checks[0].cycle"
	Err error
}

func (e *OptionError) Error() string { return e.Key + ": " + e.Err.Error() }
func (e *OptionError) Unwrap() error { return e.Err }

// Validate returns every validation error, as *OptionError values joined by errors.Join.
func (o *Options) Validate() error {
	var errs validationErrors
	errs.addresses(o)
	errs.expect(o.Host == "" || o.ForwardsHost() || validHost(o.Host), "host", `a host name or "*"`)
	if _, err := o.TLS.roots(); err != nil {
		errs.add("tls.ca_file", err)
	}
	errs.positive("connect_timeout", o.ConnectTimeout)
	errs.positive("receive_timeout", o.ReceiveTimeout)
	errs.notNegative("reuse_timeout", int64(o.ReuseTimeout))
	errs.notNegative("exclusion", int64(o.Exclusion))
	errs.notNegative("recovery.count", int64(o.Recovery.Count))
	errs.probe("recovery.", o.Recovery.URI, o.Recovery.Status, o.Recovery.Cycle)
	for i, check := range o.HealthChecks {
		key := fmt.Sprintf("health_checks[%d].", i)
		errs.probe(key, check.URI, check.Status, check.Cycle)
		errs.positive(key+"timeout", check.Timeout)
		errs.notNegative(key+"exclusion", int64(check.Exclusion))
		errs.notNegative(key+"recovery", int64(check.Recovery))
	}
	for i, server := range o.DNS.Servers {
		_, err := parseServer(server)
		errs.add(fmt.Sprintf("dns.servers[%d]", i), err)
	}
	errs.notNegative("dns.max_ttl", int64(o.DNS.MaxTTL))
	errs.notNegative("dns.backup", int64(o.DNS.Backup))
	errs.notNegative("busy_session_count", int64(o.BusySessionCount))
	errs.notNegative("part_size", o.PartSize)
	for i, rule := range o.URLRewrite {
		errs.rewrite(fmt.Sprintf("url_rewrite[%d].", i), rule)
	}
	return errors.Join(errs...)
}
