package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"sync"

	"tiercache/node/config"
)

const (
	clients = 4

	// A disk also holds heads, tables and room to evict into, so bodies get less than all of it.
	leastUsable = 0.75
)

// offloadPlan asks for a fixed set of objects, each as often as any other. No
// eviction policy can then do better than the fraction of the set that fits.
type offloadPlan struct{ objects, diskMiB int }

func (p offloadPlan) run(ctx context.Context, out io.Writer) error {
	setMiB := float64(p.objects) * objectSize / (1 << 20)
	fmt.Fprintf(out, "%d objects of %d KiB (%.0f MiB), asked for uniformly through a child with a 1 MiB store.\n\n", p.objects, objectSize>>10, setMiB)
	fmt.Fprintln(out, "| Parents | Summed disk | Predicted offload | Measured | Measured / predicted |")
	fmt.Fprintln(out, "|---:|---:|---:|---:|---:|")
	var short error
	for _, parents := range []int{1, 2, 4} {
		measured, err := p.measure(ctx, parents)
		if err != nil {
			return err
		}
		predicted := min(float64(parents*p.diskMiB)/setMiB, 1)
		fmt.Fprintf(out, "| %d | %d MiB | %.1f%% | %.1f%% | %.2f |\n", parents, parents*p.diskMiB, 100*predicted, 100*measured, measured/predicted)
		if measured < leastUsable*predicted {
			short = fmt.Errorf("with %d parents, offload is under %.2f of the prediction", parents, leastUsable)
		}
	}
	fmt.Fprintln(out)
	return short
}

// measure returns the fraction of requests that do not reach the origin once the disks are full.
func (p offloadPlan) measure(ctx context.Context, parents int) (float64, error) {
	c, err := newCluster()
	if err != nil {
		return 0, err
	}
	defer c.stop()
	for range parents {
		if _, err := c.add(config.Parent, p.diskMiB); err != nil {
			return 0, err
		}
	}
	child, err := c.add(config.Child, 1)
	if err != nil {
		return 0, err
	}
	if err := c.settle(ctx); err != nil {
		return 0, err
	}
	if _, err := p.offload(ctx, c, child, 3); err != nil {
		return 0, err
	}
	return p.offload(ctx, c, child, 2)
}

// offload makes about rounds requests for each object, in an order that rounds seeds.
func (p offloadPlan) offload(ctx context.Context, c *cluster, child *member, rounds int) (float64, error) {
	before, each := c.fetches.Load(), rounds*p.objects/clients+1
	failures := make([]error, clients)
	var running sync.WaitGroup
	for client := range clients {
		running.Go(func() {
			random := rand.New(rand.NewPCG(uint64(rounds), uint64(client)))
			for i := 0; i < each && failures[client] == nil; i++ {
				failures[client] = c.read(ctx, child, random.IntN(p.objects))
			}
		})
	}
	running.Wait()
	return 1 - float64(c.fetches.Load()-before)/float64(each*clients), errors.Join(failures...)
}
