package origin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"
)

const (
	queryTimeout = 2 * time.Second
	maxAliases   = 8
	udpSize      = 1232
)

var (
	errNoSuchName = errors.New("no such name (NXDOMAIN)")
	errNoAddress  = errors.New("the name has no address record")
	errRefused    = errors.New("REFUSED")
)

// dnsAnswer is one IP of a name.
type dnsAnswer struct {
	ip  netip.Addr
	ttl time.Duration
}

// resolver looks names up as the system would, but reports the records' TTLs.
type resolver struct {
	servers    []string // empty: those of resolvConf
	hosts      hostsFile
	resolvConf string
	favourite  atomic.Int64 // the server that answered last
}

func newResolver(o DNSOptions, env Env) *resolver {
	r := &resolver{resolvConf: cmp.Or(env.ResolvConf, "/etc/resolv.conf")}
	r.hosts.path = cmp.Or(env.HostsFile, "/etc/hosts")
	for _, text := range o.Servers {
		server, _ := parseServer(text) // validated
		r.servers = append(r.servers, server)
	}
	return r
}

// lookUp returns at least one IP, or an error. It gives one family only:
// the two are usually the same servers, and one of them is often unreachable.
func (r *resolver) lookUp(ctx context.Context, name string) ([]dnsAnswer, error) {
	families := [2]uint16{dns.TypeA, dns.TypeAAAA}
	if onlyIPv6() {
		families = [2]uint16{dns.TypeAAAA, dns.TypeA}
	}
	for _, family := range families {
		if answers := r.hosts.lookUp(name, family == dns.TypeA); len(answers) > 0 {
			return answers, nil
		}
	}
	servers, candidates := r.configured(name)
	err := errNoSuchName
	for _, candidate := range candidates {
		var answers []dnsAnswer
		answers, err = r.follow(ctx, servers, candidate, families[0])
		if errors.Is(err, errNoAddress) {
			answers, err = r.follow(ctx, servers, candidate, families[1])
		}
		// After a server's failure, the next search domain could name a different machine.
		if !errors.Is(err, errNoSuchName) && !errors.Is(err, errNoAddress) && !errors.Is(err, errRefused) {
			return answers, err
		}
	}
	return nil, err
}

// configured returns the servers to ask, and name under each search domain.
func (r *resolver) configured(name string) (servers, candidates []string) {
	system, err := dns.ClientConfigFromFile(r.resolvConf)
	if err != nil {
		system = &dns.ClientConfig{Ndots: 1}
	}
	servers = r.servers
	if len(servers) == 0 {
		for _, text := range system.Servers {
			if server, err := parseServer(text); err == nil {
				servers = append(servers, server)
			}
		}
	}
	if len(servers) == 0 {
		servers = []string{"127.0.0.1:53"}
	}
	return servers, system.NameList(name)
}

// follow resolves name through its aliases. An IP lives no longer than they do.
func (r *resolver) follow(ctx context.Context, servers []string, name string, family uint16) ([]dnsAnswer, error) {
	reply, err := r.ask(ctx, servers, name, family)
	limit := time.Duration(math.MaxInt64)
	for hops := 0; err == nil; hops++ {
		answers, alias := recordsOf(reply, name, family, limit)
		switch {
		case len(answers) > 0:
			return answers, nil
		case hops > 2*maxAliases:
			return nil, errors.New("too many CNAMEs")
		case alias != nil:
			name, limit = alias.Target, min(limit, ttlOf(alias))
		case strings.EqualFold(reply.Question[0].Name, name):
			return nil, errNoAddress
		default: // the server gave the alias without following it
			reply, err = r.ask(ctx, servers, name, family)
		}
	}
	return nil, err
}

func recordsOf(reply *dns.Msg, name string, family uint16, limit time.Duration) (answers []dnsAnswer, alias *dns.CNAME) {
	for _, rr := range reply.Answer {
		if !strings.EqualFold(rr.Header().Name, name) {
			continue
		}
		var raw net.IP
		switch rr := rr.(type) {
		case *dns.A:
			raw = rr.A
		case *dns.AAAA:
			raw = rr.AAAA
		case *dns.CNAME:
			alias = rr
		}
		if ip, ok := netip.AddrFromSlice(raw); ok && rr.Header().Rrtype == family {
			answers = append(answers, dnsAnswer{ip: ip.Unmap(), ttl: min(limit, ttlOf(rr))})
		}
	}
	return answers, alias
}

func ttlOf(rr dns.RR) time.Duration {
	return time.Duration(max(0, int32(rr.Header().Ttl))) * time.Second // RFC 2181 section 8
}

// ask tries each server until one knows, beginning with the last that did.
func (r *resolver) ask(ctx context.Context, servers []string, name string, family uint16) (reply *dns.Msg, err error) {
	first := int(r.favourite.Load())
	for i := range servers {
		index := (first + i) % len(servers)
		query := new(dns.Msg).SetQuestion(name, family).SetEdns0(udpSize, false)
		reply, err = exchange(ctx, "udp", servers[index], query)
		if reply != nil && reply.Truncated {
			reply, err = exchange(ctx, "tcp", servers[index], query)
		}
		if err == nil {
			err = checkRcode(reply, name)
		}
		if err == nil || errors.Is(err, errNoSuchName) {
			r.favourite.Store(int64(index))
			return reply, err
		}
		err = fmt.Errorf("server %s: %w", servers[index], err)
	}
	return nil, err
}

func checkRcode(reply *dns.Msg, name string) error {
	switch {
	case reply.Rcode == dns.RcodeNameError:
		return errNoSuchName
	case reply.Rcode == dns.RcodeRefused:
		return errRefused
	case reply.Rcode != dns.RcodeSuccess:
		return errors.New(cmp.Or(dns.RcodeToString[reply.Rcode], "unknown response code"))
	case len(reply.Question) != 1 || !strings.EqualFold(reply.Question[0].Name, name):
		return errors.New("the reply is to another question")
	}
	return nil
}

func exchange(ctx context.Context, network, server string, query *dns.Msg) (*dns.Msg, error) {
	client := dns.Client{Net: network, Timeout: queryTimeout}
	conn, err := client.DialContext(ctx, server)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	reply, _, err := client.ExchangeWithConnContext(ctx, query, conn)
	return reply, err
}

// onlyIPv6 reports whether this machine reaches others by IPv6 and not by IPv4.
var onlyIPv6 = sync.OnceValue(func() bool {
	addrs, _ := net.InterfaceAddrs()
	hasIPv6 := false
	for _, addr := range addrs {
		if network, ok := addr.(*net.IPNet); ok && network.IP.IsGlobalUnicast() {
			if network.IP.To4() != nil {
				return false
			}
			hasIPv6 = true
		}
	}
	return hasIPv6
})
