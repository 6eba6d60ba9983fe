package origin

import (
	"crypto/tls"
	"net/netip"
	"slices"

	"github.com/zeebo/xxh3"

	"tiercache/tier/upstream"
)

// source is a configured address with the IPs that it stands for at present.
type source struct {
	address
	hostSent string
	tls      *tls.Config
	seed     uint64

	// Guarded by Origin.mu.
	members []*member
	table   table   // of a name
	standIn *source // the standby that has this address's place
}

// member is one IP of one source. Connections belong to it and not to the
// server, since two names of one IP verify different certificates.
type member struct {
	source *source
	server *server
	seed   uint64
	pool   *upstream.Pool
	probes *upstream.Pool // without reuse: a probe shows that a connection can be made
}

func (s *source) usable() []*member {
	return slices.DeleteFunc(slices.Clone(s.members), func(m *member) bool { return m.server.out() })
}

// pending reports whether the name's first look-up is still running.
func (s *source) pending() bool { return s.name != "" && len(s.members) == 0 && s.table.err == nil }

func (s *source) failed() bool { return !s.pending() && len(s.usable()) == 0 }

func (s *source) member(ip netip.Addr) *member {
	for _, m := range s.members {
		if m.server.addr.Addr() == ip {
			return m
		}
	}
	return nil
}

// addMember returns the member's server, and whether no other source had that IP.
func (o *Origin) addMember(s *source, ip netip.Addr) (_ *server, isNew bool) {
	addr := netip.AddrPortFrom(ip, s.port)
	srv, known := o.servers[addr]
	if !known {
		srv = o.newServer(addr)
		o.servers[addr] = srv
	}
	m := &member{source: s, server: srv, seed: xxh3.HashString(srv.name)}
	options := upstream.PoolOptions{
		Address: srv.name, TLS: s.tls,
		ConnectTimeout: o.options.ConnectTimeout, ReceiveTimeout: o.options.ReceiveTimeout,
	}
	m.probes = upstream.NewPool(options)
	options.IdleTimeout, options.OnSurplus = o.options.ReuseTimeout, func() { o.logs.surplus(m) }
	m.pool = upstream.NewPool(options)
	if o.closed {
		m.pool.Close()
	}
	s.members = append(s.members, m)
	slices.SortFunc(s.members, func(a, b *member) int { return a.server.addr.Compare(b.server.addr) })
	srv.members = append(srv.members, m)
	return srv, !known
}

func (o *Origin) dropMember(m *member) {
	same := func(other *member) bool { return other == m }
	m.source.members = slices.DeleteFunc(m.source.members, same)
	m.pool.Close()
	m.server.members = slices.DeleteFunc(m.server.members, same)
	if len(m.server.members) == 0 {
		m.server.retire()
		delete(o.servers, m.server.addr)
	}
}
