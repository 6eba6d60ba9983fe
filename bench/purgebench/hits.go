package main

import (
	"context"
	"fmt"
)

// measureHits compares the node's processor time for a hit before and after many purges of other objects.
func measureHits(ctx context.Context, o *options, b *bench) error {
	n, err := b.start(ctx, "parent", 64)
	if err != nil {
		return err
	}
	const objects = 1000
	path := func(i int) string { return fmt.Sprint("/hot/", i%objects) }
	if _, err := load(ctx, 1, times(2*objects), func(i int) error { return b.read(ctx, n, path(i), "") }); err != nil {
		return err
	}
	fmt.Println("| Hits | A second | The node's processor time for one, µs |\n|---|--:|--:|")
	row := func(name string) error {
		before := n.processorTime()
		hits, err := load(ctx, 16, lasting(o.duration), func(i int) error { return b.read(ctx, n, path(i), "TCP_HIT") })
		if err == nil {
			fmt.Printf("| %s | %.0f | %.1f |\n", name, hits.rate(), (n.processorTime()-before).Seconds()*1e6/float64(len(hits.each)))
		}
		return err
	}
	if err := row("Before any purge"); err != nil {
		return err
	}
	_, err = load(ctx, 64, times(o.purges), func(i int) error {
		target := fmt.Sprintf("/hot/%d.old", i)
		if i%100 == 0 {
			target = fmt.Sprintf("/hot/*.%d", i) // its prefix is that of the objects being hit
		}
		_, err := b.purge(ctx, n, "url="+vhost+target)
		return err
	})
	if err != nil {
		return err
	}
	defer fmt.Println()
	return row(fmt.Sprintf("After %d purges, %d of them patterns", o.purges, (o.purges+99)/100))
}
