package config

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"time"

	"tiercache/admin"
	"tiercache/node/acme"
	"tiercache/node/front"
	"tiercache/ring/gossip"
	"tiercache/store"
	"tiercache/tier/purge"
	"tiercache/tier/vhost"
)

// The roles.
const (
	Parent = gossip.RoleParent
	Child  = gossip.RoleChild
)

// Config is a node's settings, complete and checked.
type Config struct {
	Name            string            `mapstructure:"name" setting:"restart"`
	Role            string            `mapstructure:"role" setting:"restart" oneof:"parent,child"`
	Listen          []string          `mapstructure:"listen" setting:"restart"`
	ProxyListen     []string          `mapstructure:"proxy_listen" setting:"restart"`
	DataDir         string            `mapstructure:"data_dir" setting:"restart"`
	MaxConnections  int               `mapstructure:"max_connections"`
	TrustedProxies  []netip.Prefix    `mapstructure:"trusted_proxies"`
	ShutdownDelay   time.Duration     `mapstructure:"shutdown_delay"`
	ShutdownTimeout time.Duration     `mapstructure:"shutdown_timeout"`
	TLS             front.TLSOptions  `mapstructure:"tls"`
	Admin           admin.Options     `mapstructure:"admin"`
	Cluster         gossip.Options    `mapstructure:"cluster" setting:"restart"` // Secret is set also when it came from secret_file
	Store           store.Options     `mapstructure:"store" setting:"restart"`
	Sync            purge.SyncOptions `mapstructure:"sync"`
	Log             LogOptions        `mapstructure:"log"`
	Vhosts          []vhost.Options   `mapstructure:"vhosts"`

	// ManagedByDefault holds the indexes of the vhosts for which neither a preset nor a policy was chosen.
	ManagedByDefault []int `mapstructure:"-"`
	// MemoryByDefault says that nobody set store.memory, so that a node may lower it.
	MemoryByDefault bool `mapstructure:"-"`
	// RedactedKeys still hold what Show puts in place of a secret. Anyone knows it, so no node may run with it.
	RedactedKeys []string `mapstructure:"-"`
}

// LogOptions are the log settings. Access, Origin and DNS are a file, "stdout", or empty for off.
type LogOptions struct {
	Level        string `mapstructure:"level" oneof:"trace,debug,info,warn,error"`
	Format       string `mapstructure:"format" setting:"restart" oneof:"auto,json,console"`
	Access       string `mapstructure:"access"`
	AccessFormat string `mapstructure:"access_format" oneof:"json,combined"`
	Origin       string `mapstructure:"origin"`
	DNS          string `mapstructure:"dns"`
}

func defaultConfig() Config {
	return Config{
		Role:            Parent,
		Listen:          []string{":8080"},
		DataDir:         "./tiercache-data",
		MaxConnections:  50000,
		ShutdownTimeout: 30 * time.Second,
		TLS:             front.TLSOptions{ACME: acme.DefaultOptions()},
		Admin:           admin.DefaultOptions(),
		Cluster:         gossip.DefaultOptions(),
		Store:           store.DefaultOptions(),
		Sync:            purge.DefaultSyncOptions(),
		Log:             LogOptions{Level: "info", Format: "auto", AccessFormat: "json"},
	}
}

// Clustered reports whether the node takes part in a cluster.
func (c *Config) Clustered() bool { return c.Cluster.Secret != "" }

// TakesPROXY reports whether any port requires the PROXY protocol.
func (c *Config) TakesPROXY() bool { return len(c.ProxyListen)+len(c.TLS.ProxyListen) > 0 }

// ClientSockets is how many the node listens on for clients.
func (c *Config) ClientSockets() int {
	count := len(c.Listen) + len(c.ProxyListen) + len(c.TLS.Listen) + len(c.TLS.ProxyListen)
	if c.TLS.HTTP3 {
		count += len(c.TLS.Listen)
	}
	return count
}

// NeedsRestart lists the keys that differ in next and that a reload cannot apply.
func (c *Config) NeedsRestart(next *Config) []string {
	var keys []string
	if c.Clustered() != next.Clustered() {
		keys = append(keys, "cluster.secret")
	}
	for _, f := range schema.leaves() {
		if f.restart && !sameValue(f.in(reflect.ValueOf(*c)), f.in(reflect.ValueOf(*next))) {
			keys = append(keys, f.key)
		}
	}
	return keys
}

func sameValue(a, b reflect.Value) bool {
	return a.Kind() == reflect.Slice && a.Len()+b.Len() == 0 || reflect.DeepEqual(a.Interface(), b.Interface())
}

// Fingerprint sums up the settings that decide which key a request has. Nodes
// of one cluster must agree on them. The order of vhosts and lists does not count.
func (c *Config) Fingerprint() string {
	sorted := func(list []string) []string { return slices.Sorted(slices.Values(list)) }
	var vhosts []string
	for i := range c.Vhosts {
		v := &c.Vhosts[i]
		// Settings that a release lacks count only when they are used, so that it agrees with later ones.
		later := v.Key.Copies()
		if v.Key.SortQuery || len(v.Key.OnlyParams) > 0 {
			later += fmt.Sprintf(" %t %q", v.Key.SortQuery, sorted(v.Key.OnlyParams))
		}
		vhosts = append(vhosts, fmt.Sprintf("%q %q %t %t %t %t %q %q %t", v.Name, sorted(v.Aliases), v.Default,
			v.Key.CaseSensitive, v.Key.ApplyQueryString, v.Key.Collective,
			sorted(v.Key.QueryStringExceptions), sorted(v.Key.IgnoreParams), v.Origin.ForwardsHost())+later)
	}
	sum := sha256.Sum256([]byte(strings.Join(sorted(vhosts), "\n")))
	return hex.EncodeToString(sum[:8])
}
