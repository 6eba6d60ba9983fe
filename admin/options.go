package admin

import "net/netip"

// Options are the admin settings.
type Options struct {
	Listen     string         `mapstructure:"listen" setting:"restart"`
	Allow      []netip.Prefix `mapstructure:"allow"`
	PurgeAllow []netip.Prefix `mapstructure:"purge_allow"`
	Token      string         `mapstructure:"token" setting:"secret"`
	SNMP       SNMPOptions    `mapstructure:"snmp"`
}

// SNMPOptions are the SNMP agent's settings. It is off without Listen.
type SNMPOptions struct {
	Listen    string         `mapstructure:"listen" setting:"restart"`
	Community string         `mapstructure:"community" setting:"secret"`
	Allow     []netip.Prefix `mapstructure:"allow"`
}

// DefaultOptions admits loopback alone.
func DefaultOptions() Options {
	loopback := netip.MustParsePrefix("127.0.0.0/8")
	return Options{
		Listen: "127.0.0.1:10040",
		Allow:  []netip.Prefix{loopback, netip.MustParsePrefix("::1/128")},
		SNMP:   SNMPOptions{Allow: []netip.Prefix{loopback}},
	}
}
