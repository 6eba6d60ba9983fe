package message

import (
	"net/netip"
	"strings"

	"tiercache/tier/rules"
)

// Identify finds the real client: the sender, or whoever trusted proxies say that they speak for.
func (q *Query) Identify(trusted []netip.Prefix) {
	q.Client = rules.Request{Method: q.Method, Target: q.Target, Host: q.Host, Header: q.Header, Client: q.Remote, Protocol: "http", Port: q.Port}
	if q.TLS {
		q.Client.Protocol = "https"
	}
	q.SenderTrusted = rules.Covers(trusted, q.Remote)
	if !q.SenderTrusted {
		return
	}
	hops := q.Header.Joined("X-Forwarded-For")
	for hops != "" && rules.Covers(trusted, q.Client.Client) {
		comma := strings.LastIndexByte(hops, ',')
		addr, err := netip.ParseAddr(strings.TrimSpace(hops[comma+1:]))
		if err != nil {
			break
		}
		q.Client.Client, hops = addr.Unmap(), hops[:max(comma, 0)]
	}
	// The last value is the nearest proxy's; earlier ones may be the client's own.
	protocols := q.Header.Joined("X-Forwarded-Proto")
	switch last := strings.TrimSpace(protocols[strings.LastIndexByte(protocols, ',')+1:]); {
	case strings.EqualFold(last, "https"):
		q.Client.Protocol = "https"
	case strings.EqualFold(last, "http"):
		q.Client.Protocol = "http"
	}
}
