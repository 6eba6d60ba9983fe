package config

import (
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"tiercache/tier/vhost"
)

const (
	originVhost   = "default"
	originHostKey = "origin.host"
)

// addOriginVhost makes --origin the vhost for every Host that the file does not name.
func (c *loaded) addOriginVhost(r *report, inherited layer, address string) {
	at := place{file: "--origin", rank: fromFlag}
	if i := slices.IndexFunc(c.Vhosts, func(other vhost.Options) bool {
		return other.Default || strings.EqualFold(other.Name, originVhost)
	}); i >= 0 {
		r.add(at, "", fmt.Sprintf("adds a default vhost, but %q already is one; leave out one of the two", c.Vhosts[i].Name))
		return
	}
	settings := overlay(inherited, layer{"name": originVhost, "default": true, "origin.addresses": []string{address}})
	switch chosen, _ := inherited[originHostKey].(string); {
	case chosen != "":
	case isIP(hostname(address)):
		settings[originHostKey] = "*" // the vhost's name would mean nothing to the origin, and an IP has none of its own
	case !takesAnyHost(address):
		settings[originHostKey] = "" // in place of a preset's
	}
	key := itemKey(vhostsKey, len(c.Vhosts))
	r.places[key], r.places[key+".origin.addresses"] = at, at
	c.addVhost(r, settings)
}

// takesAnyHost reports whether an origin's address is an IP or localhost. Any other
// is likely a site that answers to its own name, and not to the one that clients use.
func takesAnyHost(address string) bool {
	host := hostname(address)
	return isIP(host) || strings.EqualFold(strings.TrimSuffix(host, "."), "localhost")
}

// hostname is empty for an address that cannot be read.
func hostname(address string) string {
	if !strings.Contains(address, "://") {
		address = "http://" + address
	}
	u, err := url.Parse(address)
	if err != nil {
		return ""
	}
	return u.Hostname()
}

func isIP(host string) bool {
	_, err := netip.ParseAddr(host)
	return err == nil
}
