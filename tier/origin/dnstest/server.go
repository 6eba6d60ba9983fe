// Package dnstest is a DNS server on loopback whose records a test can change.
package dnstest

import (
	"net"
	"net/netip"
	"strings"
	"sync"
	"testing"

	"github.com/miekg/dns"
)

// Mode is how the server treats queries.
type Mode uint8

// The modes.
const (
	Answer Mode = iota
	Fail        // SERVFAIL
	Silent      // no reply
)

// Server answers over UDP and TCP. Unknown names get NXDOMAIN. It does not
// recurse: an alias is given without its target's records.
type Server struct {
	Addr string // IP:port, for dns.servers

	mu      sync.Mutex
	records map[string][]dns.RR
	queries map[string]int
	mode    Mode
}

// Start runs a server until the test ends.
func Start(t testing.TB) *Server {
	t.Helper()
	packets, stream := listen(t)
	s := &Server{Addr: stream.Addr().String(), records: map[string][]dns.RR{}, queries: map[string]int{}}
	for _, server := range []*dns.Server{{PacketConn: packets}, {Listener: stream}} {
		started, ended := make(chan struct{}), make(chan error, 1)
		server.Handler, server.NotifyStartedFunc = dns.HandlerFunc(s.serve), func() { close(started) }
		go func() { ended <- server.ActivateAndServe() }()
		select {
		case <-started:
		case err := <-ended:
			t.Fatalf("starting the DNS server: %v", err)
		}
		t.Cleanup(func() { _ = server.Shutdown() })
	}
	return s
}

// listen finds a port that is free for both protocols.
func listen(t testing.TB) (net.PacketConn, net.Listener) {
	t.Helper()
	for attempt := 0; ; attempt++ {
		stream, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		packets, err := net.ListenPacket("udp", stream.Addr().String())
		if err == nil {
			return packets, stream
		}
		stream.Close()
		if attempt == 20 {
			t.Fatal(err)
		}
	}
}

// Set replaces the name's records with these IPs, of either family. With none, the name is gone.
func (s *Server) Set(name string, ttlSeconds uint32, ips ...string) {
	var records []dns.RR
	for _, text := range ips {
		if ip := netip.MustParseAddr(text); ip.Is4() {
			records = append(records, &dns.A{Hdr: head(name, dns.TypeA, ttlSeconds), A: ip.AsSlice()})
		} else {
			records = append(records, &dns.AAAA{Hdr: head(name, dns.TypeAAAA, ttlSeconds), AAAA: ip.AsSlice()})
		}
	}
	s.replace(name, records...)
}

// Alias replaces the name's records with a CNAME.
func (s *Server) Alias(name string, ttlSeconds uint32, target string) {
	s.replace(name, &dns.CNAME{Hdr: head(name, dns.TypeCNAME, ttlSeconds), Target: dns.Fqdn(target)})
}

// SetMode changes how queries are treated from now on.
func (s *Server) SetMode(mode Mode) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.mode = mode
}

// Queries counts the queries for name so far, answered or not.
func (s *Server) Queries(name string) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.queries[dns.CanonicalName(name)]
}

func head(name string, kind uint16, ttl uint32) dns.RR_Header {
	return dns.RR_Header{Name: dns.CanonicalName(name), Rrtype: kind, Class: dns.ClassINET, Ttl: ttl}
}

func (s *Server) replace(name string, records ...dns.RR) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.records[dns.CanonicalName(name)] = records
}

func (s *Server) serve(w dns.ResponseWriter, query *dns.Msg) {
	question := query.Question[0] // the library refuses any other count
	name := strings.ToLower(question.Name)
	s.mu.Lock()
	s.queries[name]++
	records, mode := s.records[name], s.mode
	s.mu.Unlock()

	reply := new(dns.Msg).SetReply(query)
	switch {
	case mode == Silent:
		return
	case mode == Fail:
		reply.Rcode, records = dns.RcodeServerFailure, nil
	case len(records) == 0:
		reply.Rcode = dns.RcodeNameError
	}
	for _, rr := range records {
		if kind := rr.Header().Rrtype; kind == question.Qtype || kind == dns.TypeCNAME {
			reply.Answer = append(reply.Answer, dns.Copy(rr))
		}
	}
	if w.LocalAddr().Network() == "udp" {
		reply.Truncate(dns.MinMsgSize)
	}
	_ = w.WriteMsg(reply)
}
