// Command purgebench measures invalidation on real nodes, on loopback, and prints
// Markdown tables: acknowledgement time and rate in a cluster, pattern and tag purges in a
// large store, how their cost grows with it, and the cost of a hit after many purges. It exits
// with 1 if a purge misses a node or miscounts.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"
)

// options are the flags.
type options struct {
	binary, dir string
	baseline    string
	nodes       int
	objects     int
	purges      int
	duration    time.Duration
	catalog     int
	steady      time.Duration
}

func main() {
	var o options
	run := flag.String("run", "all", "cluster, sweep, hits, scale or all")
	flag.StringVar(&o.binary, "binary", "bin/tiercache", "the program to measure")
	flag.StringVar(&o.dir, "dir", "", "where the nodes keep their files, and so sync their journals (default the temporary directory)")
	flag.IntVar(&o.nodes, "nodes", 8, "cluster: nodes")
	flag.IntVar(&o.objects, "objects", 1_000_000, "sweep: objects stored")
	flag.IntVar(&o.purges, "purges", 100_000, "hits: purges, of which one in a hundred is a pattern")
	flag.DurationVar(&o.duration, "duration", 10*time.Second, "of each timed load")
	flag.IntVar(&o.catalog, "catalog", 5_000_000, "scale: objects in the larger store; the smaller has a tenth")
	flag.DurationVar(&o.steady, "steady", time.Minute, "scale: of each steady stream of purges")
	flag.StringVar(&o.baseline, "baseline", "", "scale: another build, to make single purges in the larger store")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM)
	defer stop()
	if err := o.run(ctx, *run); err != nil {
		fmt.Fprintln(os.Stderr, "purgebench:", err)
		os.Exit(1)
	}
}

func (o *options) run(ctx context.Context, chosen string) error {
	switch {
	case flag.NArg() > 0:
		return fmt.Errorf("unexpected argument %q", flag.Arg(0))
	case o.nodes < 2 || o.nodes > 64:
		return errors.New("-nodes must be from 2 to 64")
	case o.objects < 1000 || o.purges < 100 || o.duration <= 0:
		return errors.New("-objects must be at least 1000, -purges at least 100, and -duration positive")
	case o.catalog < minCatalog || o.steady < time.Second || o.steady.Seconds()*tagsASecond > float64(o.catalog/4):
		return fmt.Errorf("-catalog must be at least %d, and -steady from 1s to what purges a quarter of it", minCatalog)
	}
	known := false
	for _, m := range []struct {
		name    string
		measure func(context.Context, *options, *bench) error
	}{{"cluster", measureCluster}, {"sweep", measureSweeps}, {"hits", measureHits}, {"scale", measureScale}} {
		if chosen != "all" && chosen != m.name {
			continue
		}
		known = true
		b, err := newBench(o)
		if err != nil {
			return err
		}
		err = m.measure(ctx, o, b)
		b.close()
		if err != nil {
			return fmt.Errorf("%s: %w", m.name, err)
		}
	}
	if !known {
		return fmt.Errorf("-run: %q is not cluster, sweep, hits, scale or all", chosen)
	}
	return nil
}
