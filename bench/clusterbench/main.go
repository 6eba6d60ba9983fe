// Command clusterbench runs whole clusters on loopback, and prints Markdown tables: how
// origin offload follows the parents' summed capacity, how long joins and purges take among
// many nodes, and what a throttled parent costs. It exits with 1 if offload falls short of
// the prediction, a purge misses a node, or the throttled parent doubles the p99 of misses.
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

func main() {
	if text, isNode := os.LookupEnv(nodeVariable); isNode {
		exitOn(runNode(text))
		return
	}
	var limp limpPlan
	var offload offloadPlan
	var scale scalePlan
	run := flag.String("run", "all", "offload, scale, limp or all")
	flag.IntVar(&offload.objects, "objects", 8192, "offload: objects of 16 KiB in the working set")
	flag.IntVar(&offload.diskMiB, "disk", 24, "offload: each parent's disk, in `MiB`")
	flag.IntVar(&scale.nodes, "nodes", 50, "scale: nodes, of which one in five is a parent")
	flag.IntVar(&scale.purges, "purges", 200, "scale: purges to time")
	flag.IntVar(&limp.rate, "rate", 100, "limp: misses a second")
	flag.DurationVar(&limp.length, "length", 20*time.Second, "limp: how long each p99 is measured")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM)
	defer stop()
	var err error
	switch {
	case flag.NArg() > 0:
		err = fmt.Errorf("unexpected argument %q", flag.Arg(0))
	case min(offload.objects, offload.diskMiB, scale.purges) < 1:
		err = errors.New("-objects, -disk and -purges must be at least 1")
	case scale.nodes < 5 || scale.nodes > 200:
		err = errors.New("-nodes must be from 5 to 200")
	case limp.rate < 1 || limp.rate > 10_000 || limp.length < time.Second || limp.length > 10*time.Minute:
		err = errors.New("-rate must be from 1 to 10000, and -length from 1s to 10m")
	case *run == "limp":
		err = limp.run(ctx, os.Stdout)
	case *run == "offload":
		err = offload.run(ctx, os.Stdout)
	case *run == "scale":
		err = scale.run(ctx, os.Stdout)
	case *run == "all":
		err = errors.Join(offload.run(ctx, os.Stdout), scale.run(ctx, os.Stdout), limp.run(ctx, os.Stdout))
	default:
		err = fmt.Errorf("-run: %q is not offload, scale, limp or all", *run)
	}
	exitOn(err)
}

func exitOn(err error) {
	if err != nil {
		fmt.Fprintln(os.Stderr, "clusterbench:", err)
		os.Exit(1)
	}
}
