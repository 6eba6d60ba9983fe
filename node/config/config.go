// Package config reads a node's settings from a file, the environment and
// flags into each package's own option struct, and finds every mistake in them.
//
// Each source is first read against the schema into a layer of typed values
// that remember where they were written. Viper then lays the layers over one
// another and fills the structs, which are checked last as a whole.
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
	"tiercache/node/front"
	"tiercache/ring/gossip"
	"tiercache/store"
	"tiercache/tier"
	"tiercache/tier/purge"
)

// The roles.
const (
	Parent = gossip.RoleParent
	Child  = gossip.RoleChild
)

// Config is a node's settings, complete and checked.
type Config struct {
	Name            string              `mapstructure:"name"`
	Role            string              `mapstructure:"role"`
	Listen          []string            `mapstructure:"listen"`
	DataDir         string              `mapstructure:"data_dir"`
	MaxConnections  int                 `mapstructure:"max_connections"`
	TrustedProxies  []netip.Prefix      `mapstructure:"trusted_proxies"`
	ShutdownTimeout time.Duration       `mapstructure:"shutdown_timeout"`
	TLS             front.TLSOptions    `mapstructure:"tls"`
	Admin           admin.Options       `mapstructure:"admin"`
	Cluster         gossip.Options      `mapstructure:"cluster"` // Secret is set also when it came from secret_file
	Store           store.Options       `mapstructure:"store"`
	Sync            purge.SyncOptions   `mapstructure:"sync"`
	Log             LogOptions          `mapstructure:"log"`
	Vhosts          []tier.VhostOptions `mapstructure:"vhosts"`
}

// LogOptions are the log settings. Access, Origin and DNS are a file, "stdout", or empty for off.
type LogOptions struct {
	Level        string `mapstructure:"level"`
	Format       string `mapstructure:"format"`
	Access       string `mapstructure:"access"`
	AccessFormat string `mapstructure:"access_format"`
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
		Admin:           admin.DefaultOptions(),
		Cluster:         gossip.DefaultOptions(),
		Store:           store.DefaultOptions(),
		Sync:            purge.DefaultSyncOptions(),
		Log:             LogOptions{Level: "info", Format: "auto", AccessFormat: "json"},
	}
}

// Clustered reports whether the node takes part in a cluster.
func (c *Config) Clustered() bool { return c.Cluster.Secret != "" }

var (
	fixedAtStart = []string{"name", "role", "listen", "data_dir", "tls.listen", "admin.listen", "admin.snmp.listen", "log.format"}
	liveCluster  = []string{"secret", "secret_file", "other_secrets", "join", "weight", "standby", "warmup", "forget_after"}
)

func needsRestart(key string) bool {
	if name, ok := strings.CutPrefix(key, "cluster."); ok {
		return !slices.Contains(liveCluster, name)
	}
	return strings.HasPrefix(key, "store.") || slices.Contains(fixedAtStart, key)
}

// NeedsRestart lists the keys that differ in next and that a reload cannot apply.
func (c *Config) NeedsRestart(next *Config) []string {
	var keys []string
	if c.Clustered() != next.Clustered() {
		keys = append(keys, "cluster.secret")
	}
	for _, f := range schema.leaves() {
		if needsRestart(f.key) && !sameValue(f.in(reflect.ValueOf(*c)), f.in(reflect.ValueOf(*next))) {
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
		vhosts = append(vhosts, fmt.Sprintf("%q %q %t %t %t %t %q %q %t", v.Name, sorted(v.Aliases), v.Default,
			v.Key.CaseSensitive, v.Key.ApplyQueryString, v.Key.Collective,
			sorted(v.Key.QueryStringExceptions), sorted(v.Key.IgnoreParams), v.Origin.ForwardsHost()))
	}
	sum := sha256.Sum256([]byte(strings.Join(sorted(vhosts), "\n")))
	return hex.EncodeToString(sum[:8])
}
