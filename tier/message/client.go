package message

import (
	"net/netip"
	"strings"

	"tiercache/tier/rules"
)

// Identify finds the real client: the sender, or whoever trusted proxies say that they speak for.
// Where their word cannot be read, the client is unknown: its address is the zero one, which no range covers.
func (q *Query) Identify(trusted []netip.Prefix) {
	q.Client = rules.Request{
		Method: q.Method, Target: q.Target, Host: q.Host, Header: q.Header, BodyLength: q.BodyLength, StatesLength: q.StatesLength,
		Client: q.Remote, Protocol: "http", Port: q.Port,
	}
	if q.TLS {
		q.Client.Protocol = "https"
	}
	q.SenderTrusted = !q.Nameless && rules.Covers(trusted, q.Remote)
	if !q.SenderTrusted {
		return
	}
	hops, more := q.Header.Joined("X-Forwarded-For"), q.Header.Has("X-Forwarded-For")
	for more && rules.Covers(trusted, q.Client.Client) {
		var hop string
		hops, hop, more = cutLastMember(hops)
		q.Client.Client = parseHop(hop)
	}
	if q.Header.Has("X-Forwarded-Proto") {
		// The last value is the nearest proxy's; earlier ones may be the client's own.
		_, last, _ := cutLastMember(q.Header.Joined("X-Forwarded-Proto"))
		q.Client.Protocol = "http"
		if strings.EqualFold(last, "https") || strings.EqualFold(last, "wss") {
			q.Client.Protocol = "https"
		}
	}
}

// Purger is the address whose right to purge counts. A relay's own is not lent to a client that it has not named.
func (q *Query) Purger() netip.Addr {
	if q.Nameless {
		return netip.Addr{}
	}
	return q.Client.Client
}

// cutLastMember does not skip an empty member: that is a proxy with nothing to say, and before it comes the client's own text.
func cutLastMember(list string) (rest, member string, more bool) {
	comma := strings.LastIndexByte(list, ',')
	return list[:max(comma, 0)], unwrap(strings.Trim(list[comma+1:], " \t"), '"', '"'), comma >= 0
}

func unwrap(text string, opening, closing byte) string {
	if len(text) >= 2 && text[0] == opening && text[len(text)-1] == closing {
		return text[1 : len(text)-1]
	}
	return text
}

// parseHop reads an address with or without brackets, a port and a zone. Anything else gives the zero address.
func parseHop(hop string) netip.Addr {
	var addr netip.Addr
	if strings.Contains(hop, "]:") || strings.Count(hop, ":") == 1 {
		withPort, _ := netip.ParseAddrPort(hop)
		addr = withPort.Addr()
	} else {
		addr, _ = netip.ParseAddr(unwrap(hop, '[', ']'))
	}
	zone := addr.Zone()
	addr = addr.WithZone("").Unmap()
	if addr.IsUnspecified() || strings.ContainsFunc(zone, isForeignToZones) {
		return netip.Addr{}
	}
	return addr
}

// isForeignToZones holds for all but the unreserved characters (RFC 6874), where net/netip takes any text.
func isForeignToZones(c rune) bool {
	return (c|0x20 < 'a' || c|0x20 > 'z') && (c < '0' || c > '9') && !strings.ContainsRune("-._~", c)
}
