package rules

import (
	"net/netip"
	"slices"
)

// Covers reports whether any of prefixes holds addr.
func Covers(prefixes []netip.Prefix, addr netip.Addr) bool {
	addr = addr.Unmap().WithZone("")
	return slices.ContainsFunc(prefixes, func(prefix netip.Prefix) bool { return prefix.Contains(addr) })
}
