package main

import (
	"context"
	"fmt"
	"time"
)

// measureCluster times purges of URLs that every node holds, one at a time, and then as many as some callers can make.
func measureCluster(ctx context.Context, o *options, b *bench) error {
	for i := range o.nodes {
		role := "child"
		if i < (o.nodes+3)/4 {
			role = "parent"
		}
		if _, err := b.start(ctx, role, 64); err != nil {
			return err
		}
	}
	for _, n := range b.nodes {
		if err := await(ctx, "the nodes know each other", func() bool { _, err := b.purge(ctx, n, "url="+vhost+"/"); return err == nil }); err != nil {
			return err
		}
	}
	const stored = 500
	path := func(i int) string { return fmt.Sprint("/stored/", i) }
	for _, n := range b.nodes {
		if _, err := load(ctx, 8, times(stored), func(i int) error { return b.read(ctx, n, path(i), "") }); err != nil {
			return err
		}
	}
	time.Sleep(time.Second) // for the last bodies to reach the stores

	fmt.Printf("| URL purges, %d nodes | Calls | A second | Median, ms | 99th percentile, ms |\n|---|--:|--:|--:|--:|\n", o.nodes)
	row := func(name string, callers int, more func(int) bool, step func(int) error) error {
		t, err := load(ctx, callers, more, step)
		if err == nil {
			fmt.Printf("| %s | %d | %.0f | %s | %s |\n", name, len(t.each), t.rate(), t.percentile(50), t.percentile(99))
		}
		return err
	}
	err := row("1 caller, through each node in turn", 1, times(stored), func(i int) error {
		count, err := b.purge(ctx, b.nodes[i%o.nodes], "url="+vhost+path(i))
		if err == nil && count != int64(o.nodes) {
			err = fmt.Errorf("%s was counted on %d nodes", path(i), count)
		}
		return err
	})
	for _, entrances := range []int{1, o.nodes} {
		if err != nil {
			return err
		}
		const callers = 128
		err = row(fmt.Sprintf("%d callers, through %d of the nodes", callers, entrances), callers, lasting(o.duration), func(i int) error {
			_, err := b.purge(ctx, b.nodes[i%entrances], fmt.Sprintf("url=%s/unstored/%d", vhost, i))
			return err
		})
	}
	fmt.Println()
	return err
}
