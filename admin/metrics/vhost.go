package metrics

import (
	"slices"
	"strconv"

	"github.com/prometheus/client_golang/prometheus"

	"tiercache/tier/origin"
	"tiercache/tier/ttl"
	"tiercache/tier/upstream"
	"tiercache/tier/vhost"
)

// unroutedName stands for the requests that no vhost took. No vhost can have it.
const unroutedName = "(none)"

func (s *scrape) traffic(site label, t vhost.Totals) {
	for result, n := range t.Results {
		s.counter("requests_total", "Requests answered, by X-Cache result.", n, site, label{"result", vhost.Result(result).String()})
	}
	for i, n := range t.Classes {
		s.counter("responses_total", "Responses, by the class of their status.", n, site, label{"class", strconv.Itoa(i+1) + "xx"})
	}
	for reason := ttl.Storable + 1; int(reason) < ttl.ReasonCount; reason++ {
		s.counter("not_stored_total", "Responses from upstream that were not stored, by the detail of Cache-Status.", t.NotStored[reason], site, label{"reason", reason.String()})
	}
	s.gauge("requests_waiting", "Requests that wait for the response to another request's fetch.", float64(t.Waiting), site)
	s.counter("client_bytes_total", "Body bytes sent to clients, other nodes included.", t.ClientBytes, site)
	s.counter("compressions_total", "Bodies that this node has compressed.", t.Compressions, site)
	s.counter("compressions_skipped_total", "Bodies that were sent plain because the compressors were busy.", t.CompressionsSkipped, site)
	upstreams := func(name, help string, fromOrigin, fromPeers uint64) {
		s.counter(name, help, fromOrigin, site, label{"upstream", "origin"})
		s.counter(name, help, fromPeers, site, label{"upstream", "peer"})
	}
	upstreams("upstream_requests_total", "Requests that an origin or another node answered.", t.OriginRequests, t.PeerRequests)
	upstreams("upstream_bytes_total", "Body bytes read from an origin or another node.", t.OriginBytes, t.PeerBytes)

	buckets, count := map[float64]uint64{}, uint64(0)
	for i, n := range t.Latency {
		count += n
		if i < len(vhost.LatencyBounds) {
			buckets[vhost.LatencyBounds[i].Seconds()] = count
		}
	}
	description, values := s.describe("request_duration_seconds", "From a request's arrival to the end of its response.", []label{site})
	s.out <- prometheus.MustNewConstHistogram(description, count, t.LatencySum.Seconds(), buckets, values...)
}

func (s *scrape) origin(site label, status origin.Status) {
	addresses := func(list []origin.AddressStatus, standby bool) {
		for i, a := range list {
			if slices.IndexFunc(list, func(other origin.AddressStatus) bool { return other.Address == a.Address }) == i {
				s.gauge("origin_up", "1 while some IP of the address is in use.", oneIf(a.Active),
					site, label{"address", a.Address}, label{"standby", strconv.FormatBool(standby)})
			}
		}
	}
	addresses(status.Address, false)
	addresses(status.Address2, true)
	const ips = "The origin's IPs, by whether they are in use."
	s.gauge("origin_ips", ips, float64(len(status.ActiveIP)), site, label{"state", "active"})
	s.gauge("origin_ips", ips, float64(len(status.InactiveIP)), site, label{"state", "inactive"})

	c := status.Counters
	s.gauge("origin_requests_in_progress", "Requests under way at the origin.", float64(c.InProgress), site)
	s.gauge("origin_idle_connections", "Pooled connections to the origin.", float64(c.IdleConnections), site)
	s.counter("origin_attempts_total", "Requests sent to the origin, answered or not, without probes.", c.Requests, site)
	s.counter("origin_retries_total", "Attempts that followed a failed one.", c.Retries, site)
	s.counter("origin_exclusions_total", "Times that an IP was taken out.", c.Exclusions, site)
	s.counter("origin_lookups_total", "DNS look-ups of the origin's names.", c.LookUps, site)
	s.counter("origin_lookup_failures_total", "DNS look-ups that failed.", c.LookUpFailures, site)
	// A series that starts at zero lets rate() see its first failure.
	for cause := upstream.ConnectFailed; cause <= upstream.BadRequest; cause++ {
		if cause != upstream.NoParent {
			s.counter("origin_failures_total", "Failed attempts, by cause.", c.Failures[cause], site, label{"cause", cause.String()})
		}
	}
}
