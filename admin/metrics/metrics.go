// Package metrics serves a node's figures to Prometheus. They are read from the
// parts' own counters at each scrape, so a request does no work for them. Every
// label's values come from the configuration or from a fixed list.
package metrics

import (
	"net/http"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"tiercache/ring/gossip"
	"tiercache/store"
	"tiercache/tier/parent"
	"tiercache/tier/purge"
	"tiercache/tier/vhost"
)

const maxScrapes = 8 // at once

// Store is the node's store.
type Store interface {
	Disks() []store.DiskInfo
	Stats() store.Stats
	Emergency() bool
}

// Env is where the figures come from.
type Env struct {
	Name, Role, Version string

	NotReady       func() string
	ReloadRefused  func() bool
	Vhosts         func() []*vhost.Vhost
	Unrouted       *vhost.Counters
	EmptyHanded    *vhost.Counters
	Notices        *vhost.Counters
	Store          Store
	Purge          func() purge.Stats
	Cluster        *gossip.Cluster // nil for a node on its own
	Parents        *parent.Parents // likewise
	Connections    func() int
	MaxConnections func() int
	DroppedLines   func() uint64
	Certificates   func() []Certificate
}

// Handler answers /metrics.
func Handler(env Env) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{env}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes})
}

type collector struct{ Env }

// Describe announces nothing, which Prometheus's client allows: each metric is described where it is read.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	s := &scrape{out: out, descriptions: map[string]*prometheus.Desc{}}
	s.gauge("build_info", "Always 1; the labels describe the node.", 1, label{"node", c.Name}, label{"role", c.Role}, label{"version", c.Version})
	s.gauge("ready", "1 when the node should get traffic.", oneIf(c.NotReady() == ""))
	s.gauge("reload_refused", "1 if the latest reload was refused.", oneIf(c.ReloadRefused()))
	s.counter("log_dropped_lines_total", "Lines of the main, access, origin and DNS logs that were lost.", c.DroppedLines())
	s.gauge("client_connections", "Connections that count towards max_connections.", float64(c.Connections()))
	s.gauge("client_connections_limit", "max_connections, or fewer under a low descriptor limit.", float64(c.MaxConnections()))
	s.traffic(label{"vhost", unroutedName}, c.Unrouted.Read())
	for _, v := range c.Vhosts() {
		s.traffic(label{"vhost", v.Name}, v.Counters.Read())
		for _, each := range v.WithOrigins() {
			s.origin(label{"vhost", each.Title()}, each.Upstream.Status())
		}
	}
	s.store(c.Store)
	s.purge(c.Purge())
	s.certificates(c.Certificates())
	if c.Cluster != nil {
		s.cluster(c.Cluster.View())
		s.passOvers(c.Parents.PassedOver())
		s.counter("write_notices_total", "Writes through another parent that this one was told of.", c.Notices.Read().Results[vhost.ClientRefreshMiss])
		s.counter("warmup_misses_total", "Times that a parent in warm-up asked this one for a cached entry and got none.", c.EmptyHanded.Read().Results[vhost.Error])
	}
}

type label struct{ name, value string }

// scrape writes the metrics of one Collect.
type scrape struct {
	out          chan<- prometheus.Metric
	descriptions map[string]*prometheus.Desc
}

func (s *scrape) describe(name, help string, labels []label) (*prometheus.Desc, []string) {
	names, values := make([]string, len(labels)), make([]string, len(labels))
	for i, l := range labels {
		names[i], values[i] = l.name, strings.ToValidUTF8(l.value, "\uFFFD") // a disk's path may be any bytes
	}
	if s.descriptions[name] == nil {
		s.descriptions[name] = prometheus.NewDesc("tiercache_"+name, help, names, nil)
	}
	return s.descriptions[name], values
}

func (s *scrape) gauge(name, help string, value float64, labels ...label) {
	description, values := s.describe(name, help, labels)
	s.out <- prometheus.MustNewConstMetric(description, prometheus.GaugeValue, value, values...)
}

func (s *scrape) counter(name, help string, value uint64, labels ...label) {
	description, values := s.describe(name, help, labels)
	s.out <- prometheus.MustNewConstMetric(description, prometheus.CounterValue, float64(value), values...)
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}
