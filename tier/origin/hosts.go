package origin

import (
	"net/netip"
	"os"
	"strings"
	"time"
)

// hostsTTL stands in for the TTL that the file does not give.
const hostsTTL = 10 * time.Second

// hostsFile is read anew for each look-up, so that edits take effect.
type hostsFile struct{ path string }

func (h hostsFile) lookUp(name string, ipv4 bool) []dnsAnswer {
	name = strings.TrimSuffix(name, ".")
	text, _ := os.ReadFile(h.path) // a missing file has no entries
	answers := hostsEntries(string(text), name, ipv4)
	if len(answers) == 0 && ipv4 && name == "localhost" { // RFC 6761 section 6.3
		return []dnsAnswer{{ip: netip.AddrFrom4([4]byte{127, 0, 0, 1}), ttl: hostsTTL}}
	}
	return answers
}

func hostsEntries(text, name string, ipv4 bool) (answers []dnsAnswer) {
	for line := range strings.Lines(text) {
		line, _, _ = strings.Cut(line, "#")
		first := ""
		for field := range strings.FieldsSeq(line) {
			if first == "" {
				first = field
			} else if strings.EqualFold(strings.TrimSuffix(field, "."), name) {
				if ip, err := netip.ParseAddr(first); err == nil && ip.Unmap().Is4() == ipv4 {
					answers = append(answers, dnsAnswer{ip: ip.Unmap(), ttl: hostsTTL})
				}
			}
		}
	}
	return answers
}
