// Command clusterbench runs whole clusters in one process, on loopback, and
// prints Markdown tables: how origin offload follows the parents' summed capacity,
// and how long joins and purges take among many nodes. It exits with 1 if offload
// falls short of the prediction or a purge misses a node.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"syscall"
)

func main() {
	var offload offloadPlan
	var scale scalePlan
	run := flag.String("run", "all", "offload, scale or all")
	flag.IntVar(&offload.objects, "objects", 8192, "offload: objects of 16 KiB in the working set")
	flag.IntVar(&offload.diskMiB, "disk", 24, "offload: each parent's disk, in `MiB`")
	flag.IntVar(&scale.nodes, "nodes", 50, "scale: nodes, of which one in five is a parent")
	flag.IntVar(&scale.purges, "purges", 200, "scale: purges to time")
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
	case *run == "offload":
		err = offload.run(ctx, os.Stdout)
	case *run == "scale":
		err = scale.run(ctx, os.Stdout)
	case *run == "all":
		err = errors.Join(offload.run(ctx, os.Stdout), scale.run(ctx, os.Stdout))
	default:
		err = fmt.Errorf("-run: %q is not offload, scale or all", *run)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "clusterbench:", err)
		os.Exit(1)
	}
}
