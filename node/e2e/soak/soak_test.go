//go:build soak

package soak

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

var (
	duration = flag.Duration("soak.duration", 20*time.Minute, "how long the load and the faults go on")
	seed     = flag.Uint64("soak.seed", 1, "of the site, the load and the faults")
)

const parents, children = 3, 2

const settings = `
shutdown_timeout: 5s
store: {memory: 64MiB, disks: [{path: a, size: 256MiB}, {path: b, size: 256MiB}]}
defaults:
  origin: {addresses: [%s, %s], recovery: {count: 1, cycle: 1, uri: /shelf0/0}}
vhosts:
  - {name: %s}
  - {name: %s, origin: {part_size: 1MiB}}
`

func TestMain(m *testing.M) { rig.Main(m) }

type soak struct {
	t       *testing.T
	site    *site
	origins []*rig.Origin
	cluster *rig.Cluster
	steady  []*rig.Node  // never stopped
	secure  []string     // the children's TLS ports
	http2   *http.Client // with one connection to each

	reads, bytes, purges, cutShort, troubled atomic.Int64
	wrong, stale, errors                     atomic.Int64
}

func (s *soak) fail(count *atomic.Int64, format string, arguments ...any) {
	if count.Add(1) <= 30 {
		s.t.Errorf(time.Now().Format("15:04:05.000 ")+format, arguments...)
	}
}

func (s *soak) addChildren() {
	certificate := rig.NewCertificate(s.t, rig.Host)
	for range children {
		addr := rig.FreeAddresses(s.t, rig.NewIP(), 1)[0]
		s.cluster.Add("child", "TIERCACHE_TLS_LISTEN="+addr, fmt.Sprintf("TIERCACHE_TLS_CERTIFICATES=[{cert: %q, key: %q}]", certificate.Cert, certificate.Key))
		s.secure = append(s.secure, addr)
	}
	s.http2 = rig.NewClient()
	transport := s.http2.Transport.(*http.Transport)
	transport.TLSClientConfig, transport.Protocols = certificate.Trust(rig.Host), new(http.Protocols)
	transport.Protocols.SetHTTP2(true)
}

func TestSoak(t *testing.T) {
	random := rand.New(rand.NewPCG(*seed, 0))
	s := &soak{t: t, site: newSite(random)}
	s.origins = []*rig.Origin{rig.StartOrigin(t, s.site.ServeHTTP), rig.StartOrigin(t, s.site.ServeHTTP)}
	s.cluster = rig.StartCluster(t, parents, 0, rig.Options{Config: fmt.Sprintf(settings, s.origins[0].Addr, s.origins[1].Addr, rig.Host, partsHost)})
	s.addChildren()
	s.steady = append([]*rig.Node{s.cluster.Parents[0]}, s.cluster.Children...)

	var levels []level
	for _, n := range s.steady {
		levels = append(levels, levelOf(n))
	}

	ctx, stop := context.WithTimeout(t.Context(), *duration)
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	repeat := func(workers int, pause time.Duration, work func(*rand.Rand)) {
		for range workers {
			own := rand.New(rand.NewPCG(*seed, random.Uint64()))
			running.Go(func() {
				for ; ctx.Err() == nil; time.Sleep(pause) {
					work(own)
				}
			})
		}
	}
	repeat(16, 10*time.Millisecond, func(r *rand.Rand) { s.read(r, popular(r, s.site.small), prompt) })
	repeat(3, 100*time.Millisecond, func(r *rand.Rand) { s.read(r, popular(r, s.site.medium), prompt) })
	repeat(2, 200*time.Millisecond, func(r *rand.Rand) { s.read(r, popular(r, s.site.medium), vanishing) })
	repeat(12, 0, func(r *rand.Rand) { s.read(r, popular(r, s.site.medium), slow) })
	repeat(2, 3*time.Second, func(r *rand.Rand) { s.read(r, s.site.large[r.IntN(len(s.site.large))], manner(r.IntN(2))*vanishing) })
	repeat(1, 50*time.Millisecond, s.change)
	for _, kind := range troubles {
		repeat(kind.workers, 0, func(r *rand.Rand) { s.makeTrouble(ctx, r, kind) })
	}

	faults, samples := map[string]int{}, make([][]sample, len(s.steady))
	for turn := 0; ctx.Err() == nil; turn++ {
		began := time.Now()
		fault := s.fault(random, turn)
		faults[fault]++
		t.Log(began.Format("15:04:05.000"), "to", time.Now().Format("15:04:05.000"), fault)
		s.cluster.AwaitAgreement()
		time.Sleep(3 * time.Second) // for recovery probes, so that two origins are never out at once
		for i, n := range s.steady {
			samples[i] = append(samples[i], sampleOf(n))
		}
	}
	running.Wait()
	s.http2.CloseIdleConnections()
	t.Logf("%d reads, %d MiB, %d purges, %d troublesome requests; faults: %v", s.reads.Load(), s.bytes.Load()>>20, s.purges.Load(), s.troubled.Load(), faults)
	t.Logf("%d wrong bodies, %d broken promises, %d errors; %d transfers cut because their object changed", s.wrong.Load(), s.stale.Load(), s.errors.Load(), s.cutShort.Load())
	for i, n := range s.steady {
		checkFlat(t, n.Name, samples[i])
		s.awaitLevel(n, levels[i])
	}
}

// sample is RSS in MiB, goroutines and descriptors.
type sample [3]float64

func sampleOf(n *rig.Node) sample {
	return sample{float64(n.RSS() >> 20), n.Metric("go_goroutines"), float64(len(n.OpenFiles()))}
}

// checkFlat compares the last two quarters of the run.
func checkFlat(t *testing.T, node string, samples []sample) {
	half, quarter := len(samples)/2, len(samples)/4
	for i, name := range []string{"RSS in MiB", "goroutines", "descriptors"} {
		mean := func(samples []sample) (sum float64) {
			for _, s := range samples {
				sum += s[i]
			}
			return sum / float64(len(samples))
		}
		third, fourth := mean(samples[half:half+quarter]), mean(samples[half+quarter:])
		if t.Logf("%s: %s %.0f, then %.0f", node, name, third, fourth); fourth == 0 || fourth > third*1.1+10 {
			t.Errorf("%s: %s is not flat", node, name)
		}
	}
}
