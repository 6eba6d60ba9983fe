package rules

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
)

// IPRange is the addresses from First to Last, both of one family.
type IPRange struct{ First, Last netip.Addr }

// ParseIPRange reads an address, a.b.c.1-255, first-last, a CIDR prefix or address/netmask.
func ParseIPRange(text string) (IPRange, error) {
	r, ok := parseIPRange(strings.TrimSpace(text))
	if !ok || r.First.Is4() != r.Last.Is4() || r.Last.Less(r.First) {
		return IPRange{}, fmt.Errorf("expected an address such as 192.0.2.1, 192.0.2.1-99, 192.0.2.0/24 or 192.0.2.0/255.255.255.0, got %q", text)
	}
	return r, nil
}

func parseIPRange(text string) (IPRange, bool) {
	if first, last, isRange := strings.Cut(text, "-"); isRange {
		last = strings.TrimSpace(last)
		if !strings.ContainsAny(last, ".:") {
			last = first[:strings.LastIndexByte(first, '.')+1] + last
		}
		r := IPRange{parseAddr(first), parseAddr(last)}
		return r, r.First.IsValid() && r.Last.IsValid()
	}
	address, mask, isPrefix := strings.Cut(text, "/")
	if !isPrefix {
		ip := parseAddr(address)
		return IPRange{ip, ip}, ip.IsValid()
	}
	if netmask := parseAddr(mask); netmask.Is4() && !strings.Contains(address, ":") {
		if ones, bits := net.IPMask(netmask.AsSlice()).Size(); bits != 0 {
			text = fmt.Sprintf("%s/%d", address, ones)
		}
	}
	prefix, err := netip.ParsePrefix(text)
	if err != nil {
		return IPRange{}, false
	}
	return IPRange{prefix.Masked().Addr().Unmap(), lastOf(prefix).Unmap()}, true
}

func parseAddr(text string) netip.Addr {
	ip, _ := netip.ParseAddr(strings.TrimSpace(text))
	return ip.Unmap().WithZone("")
}

func lastOf(prefix netip.Prefix) netip.Addr {
	bytes := prefix.Addr().AsSlice()
	for bit := prefix.Bits(); bit < 8*len(bytes); bit++ {
		bytes[bit/8] |= 0x80 >> (bit % 8)
	}
	last, _ := netip.AddrFromSlice(bytes)
	return last
}

// Contains reports whether ip is in the range. An IPv4 client of an IPv6 socket counts as IPv4.
func (r IPRange) Contains(ip netip.Addr) bool {
	ip = ip.Unmap().WithZone("")
	return ip.IsValid() && r.First.Compare(ip) <= 0 && ip.Compare(r.Last) <= 0
}

// Prefixes gives the fewest prefixes that cover exactly the range.
func (r IPRange) Prefixes() []netip.Prefix {
	var prefixes []netip.Prefix
	for next := r.First; next.IsValid() && !r.Last.Less(next); {
		prefix := netip.PrefixFrom(next, 0)
		for prefix.Masked().Addr() != next || r.Last.Less(lastOf(prefix)) {
			prefix = netip.PrefixFrom(next, prefix.Bits()+1)
		}
		prefixes = append(prefixes, prefix)
		next = lastOf(prefix).Next()
	}
	return prefixes
}
