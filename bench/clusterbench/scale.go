package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"time"

	"tiercache/node/config"
)

const (
	lateJoiners = 3

	// quiet lets the gossip about one step die down before the next is timed.
	quiet = 3 * time.Second

	// issuers take turns to purge. Each holds a connection to every node, and here all share one process's descriptors.
	issuers = 5
)

// scalePlan times joins and purges. All nodes share this machine's CPUs, so the
// times include the work of every one of them, and no network delay.
type scalePlan struct{ nodes, purges int }

func (p scalePlan) run(ctx context.Context, out io.Writer) error {
	c, err := newCluster()
	if err != nil {
		return err
	}
	defer c.stop()
	cold, err := grow(ctx, c, p.nodes-lateJoiners)
	if err != nil {
		return err
	}
	var joins []time.Duration
	for range lateJoiners {
		took, err := grow(ctx, c, 1)
		if err != nil {
			return err
		}
		joins = append(joins, took)
	}
	var first, later []time.Duration
	for i := range issuers + p.purges {
		took, err := timePurge(ctx, c, c.members[i%issuers], i)
		if err != nil {
			return err
		}
		if i < issuers {
			first = append(first, took)
		} else {
			later = append(later, took)
		}
	}

	fmt.Fprintf(out, "%d nodes in one process, one in five a parent.\n\n", p.nodes)
	fmt.Fprintln(out, "| Step | Samples | Median | 99th percentile | Slowest |")
	fmt.Fprintln(out, "|---|---:|---:|---:|---:|")
	printRow(out, fmt.Sprintf("%d nodes start, until each knows that all are ready", p.nodes-lateJoiners), []time.Duration{cold})
	printRow(out, "One more starts, until each knows that all are ready", joins)
	printRow(out, "A node's first purge, until all have acknowledged", first)
	printRow(out, "Its later purges", later)
	return nil
}

// grow adds nodes, and returns how long the cluster took to agree on them.
func grow(ctx context.Context, c *cluster, count int) (time.Duration, error) {
	began := time.Now()
	for range count {
		role := config.Child
		if len(c.members)%5 == 0 {
			role = config.Parent
		}
		if _, err := c.add(role, 4); err != nil {
			return 0, err
		}
	}
	if err := c.settle(ctx); err != nil {
		return 0, err
	}
	took := time.Since(began)
	return took, pause(ctx, quiet)
}

// timePurge stores an object at a child and its parent, purges it, and checks that it is fetched anew.
func timePurge(ctx context.Context, c *cluster, issuer *member, object int) (time.Duration, error) {
	child := c.members[1]
	if err := c.read(ctx, child, object); err != nil {
		return 0, err
	}
	began := time.Now()
	acked, err := purge(ctx, c, issuer, object)
	took, fetches := time.Since(began), c.fetches.Load()
	if err != nil {
		return 0, err
	}
	if acked != len(c.members) {
		return 0, fmt.Errorf("%d of %d nodes acknowledged purge %d", acked, len(c.members), object)
	}
	err = c.read(ctx, child, object)
	if err == nil && c.fetches.Load() == fetches {
		err = fmt.Errorf("object %d outlived its purge", object)
	}
	return took, err
}

func purge(ctx context.Context, c *cluster, issuer *member, object int) (acked int, err error) {
	url := fmt.Sprintf("http://%s/command/purge?url=%s/%d", issuer.admin, vhost, object)
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return 0, err
	}
	resp, err := c.client.Do(req)
	if err != nil {
		return 0, err
	}
	defer resp.Body.Close()
	var reply struct {
		Result struct{ Nodes []struct{ Acked bool } }
	}
	if err := json.NewDecoder(resp.Body).Decode(&reply); err != nil {
		return 0, fmt.Errorf("the reply to a purge (%s): %w", resp.Status, err)
	}
	for _, n := range reply.Result.Nodes {
		if n.Acked {
			acked++
		}
	}
	return acked, nil
}

func printRow(out io.Writer, step string, times []time.Duration) {
	slices.Sort(times)
	at := func(percent int) float64 { return times[min(len(times)*percent/100, len(times)-1)].Seconds() * 1000 }
	fmt.Fprintf(out, "| %s | %d | %.1f ms | %.1f ms | %.1f ms |\n", step, len(times), at(50), at(99), at(100))
}
