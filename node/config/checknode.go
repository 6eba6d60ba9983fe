package config

import (
	"crypto/tls"
	"fmt"
	"net"
	"net/netip"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"tiercache/ring/gossip"
	"tiercache/store"
	"tiercache/tier/purge"
	"tiercache/tier/units"
)

const (
	aboveZero    = "a duration above zero"
	secretAdvice = "at least 16 characters (`tiercache keygen` prints a good secret)"
)

// A node's name goes into Via and Cache-Status as it is.
var nodeName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,127}$`)

func (c *Config) checkNode(r *report) {
	r.expect(nodeName.MatchString(c.Name), "name", fmt.Sprintf("up to 128 letters, digits, dots, hyphens and underscores, got %q", c.Name))
	r.expect(c.DataDir != "", "data_dir", "a directory")
	r.expect(c.MaxConnections > 0, "max_connections", "a number above zero")
	r.expect(c.Admin.SNMP.Listen == "" || c.Admin.SNMP.Community != "", "admin.snmp.community", "a community, since admin.snmp.listen is set")
	r.expect(!strings.ContainsFunc(c.Admin.Token, func(c rune) bool { return c < ' ' || c == 0x7f }), "admin.token", "one line of text")
	c.checkListeners(r)
	c.checkCertificates(r)
	c.checkACME(r)
	c.checkCluster(r)
	c.checkStore(r)

	r.expect(c.Sync.Timeout > 0, "sync.timeout", aboveZero)
	r.expect(c.Sync.Cycle > 0, "sync.cycle", aboveZero)
	list := purge.DefaultSyncOptions()
	list.URL = c.Sync.URL
	r.expect(list.Validate() == nil, "sync.url", "an http:// or https:// URL")
}

// listener is a TCP address that the node will bind.
type listener struct {
	key, host string
	port      uint64
}

func parseListener(key, address string) (listener, bool) {
	host, port, err := net.SplitHostPort(address)
	number, portErr := strconv.ParseUint(port, 10, 16)
	ip, ipErr := netip.ParseAddr(host)
	if ipErr == nil && ip.IsUnspecified() {
		host = ""
	}
	host = strings.ToLower(host)
	isName := hostProblem(host, false) == "" && strings.Trim(host, "0123456789.") != ""
	return listener{key, host, number}, err == nil && portErr == nil && (host == "" || ipErr == nil || isName)
}

func (l listener) clashes(other listener) bool {
	return l.port != 0 && l.port == other.port && (l.host == other.host || l.host == "" || other.host == "")
}

func (c *Config) checkListeners(r *report) {
	parse := func(key, address string) (listener, bool) {
		l, ok := parseListener(key, address)
		r.expect(ok, key, fmt.Sprintf(`an address such as ":8080" or "127.0.0.1:8080", got %q`, address))
		return l, ok
	}
	var taken []listener
	take := func(l listener, ok bool) {
		if !ok {
			return
		}
		for _, other := range taken {
			if l.clashes(other) {
				r.expect(false, l.key, fmt.Sprintf("a port of its own, but %s also uses %d", other.key, l.port))
				return
			}
		}
		taken = append(taken, l)
	}
	if c.Clustered() {
		// The cluster's own check covers these two, and a clash between them.
		for key, address := range map[string]string{"cluster.listen": c.Cluster.Listen, "cluster.peer_listen": c.Cluster.PeerListenAddress()} {
			if l, ok := parseListener(key, address); ok {
				taken = append(taken, l)
			}
		}
	}
	r.expect(c.ClientSockets() > 0, "listen", "at least one address, here or in tls.listen")
	for i, address := range c.Listen {
		take(parse(itemKey("listen", i), address))
	}
	for i, address := range c.TLS.Listen {
		take(parse(itemKey("tls.listen", i), address))
	}
	for i, address := range c.ProxyListen {
		take(parse(itemKey("proxy_listen", i), address))
	}
	for i, address := range c.TLS.ProxyListen {
		take(parse(itemKey("tls.proxy_listen", i), address))
	}
	r.expect(!c.TakesPROXY() || len(c.TrustedProxies) > 0, "trusted_proxies", "the load balancers' addresses, since nobody else may use proxy_listen or tls.proxy_listen")
	r.expect(!c.TLS.HTTP3 || len(c.TLS.Listen) > 0, "tls.http3", "an address in tls.listen, whose ports it shares")
	take(parse("admin.listen", c.Admin.Listen))
	if c.Admin.SNMP.Listen != "" {
		parse("admin.snmp.listen", c.Admin.SNMP.Listen)
	}
}

func (c *Config) checkCertificates(r *report) {
	r.expect(!c.TLS.Listens() || len(c.TLS.Certificates) > 0 || c.TLS.ACME.AcceptTerms, "tls.certificates",
		"at least one certificate, or tls.acme.accept_terms, since tls.listen or tls.proxy_listen is set")
	for i, pair := range c.TLS.Certificates {
		key := itemKey("tls.certificates", i)
		// Reading a key that was pasted in as if it were a path would put it in the message.
		isPath := func(name string) bool { return name != "" && !strings.Contains(name, "-----BEGIN") }
		r.expect(isPath(pair.Cert), key+".cert", "the path of a PEM certificate chain")
		r.expect(isPath(pair.Key), key+".key", "the path of a PEM private key")
		if isPath(pair.Cert) && isPath(pair.Key) {
			if _, err := tls.LoadX509KeyPair(pair.Cert, pair.Key); err != nil {
				r.fault(key, fmt.Sprintf("cannot load %s with its key: %v", pair.Cert, err))
			}
		}
	}
}

func (c *Config) checkCluster(r *report) {
	options := c.Cluster
	if r.unread["cluster.secret"] || r.unread["cluster.secret_file"] {
		options.Secret = strings.Repeat("-", gossip.MinSecretLength) // the error in it is already reported
	}
	for _, err := range joined(options.Validate()) {
		key, problem, _ := strings.Cut(err.Error(), ": ")
		r.fault(key, problem)
	}
}

func (c *Config) checkStore(r *report) {
	s := &c.Store
	r.expect(s.Memory >= store.MinMemory, "store.memory", sizeAtLeast(store.MinMemory, s.Memory))
	r.expect(s.FailCount > 0, "store.fail_count", "a number above zero")
	r.expect(s.FailWindow > 0, "store.fail_window", aboveZero)
	r.expect(len(s.Disks) <= store.MaxDisks, "store.disks", fmt.Sprintf("at most %d disks", store.MaxDisks))
	seen := map[string]bool{}
	for i, disk := range s.Disks {
		key := itemKey("store.disks", i)
		path, _ := filepath.Abs(disk.Path) // without a working directory, opening the disk fails anyway
		r.expect(disk.Path != "", key+".path", "a directory")
		r.expect(disk.Path == "" || !seen[path], key+".path", fmt.Sprintf("each disk once, got %s again", disk.Path))
		r.expect(disk.Size >= store.MinDiskSize, key+".size", sizeAtLeast(store.MinDiskSize, disk.Size))
		seen[path] = true
	}
}

func sizeAtLeast(least, got int64) string {
	return fmt.Sprintf("a size of at least %s, got %d bytes", units.FormatSize(least), got)
}
