package main

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"
)

// measureSweeps fills one node, and times purges that each take a tenth or a thousandth of it while hits go on.
func measureSweeps(ctx context.Context, o *options, b *bench) error {
	n, err := b.start(ctx, "parent", 256+o.objects/200)
	if err != nil {
		return err
	}
	// Ten directories, each also a tag, with a hundred subdirectories. Directory 0 takes the hits.
	path := func(i int) string { return fmt.Sprintf("/d%d/s%d/%d.jpg", i%10, i/10%100, i) }
	if _, err := load(ctx, 16, times(o.objects), func(i int) error { return b.read(ctx, n, path(i), "") }); err != nil {
		return err
	}
	time.Sleep(time.Second) // for the last bodies to reach the store

	fmt.Printf("| Purge among %d objects | Count | Call, ms | Hits meanwhile | Slowest hit, ms |\n|---|--:|--:|--:|--:|\n", o.objects)
	for _, c := range []struct {
		parameters  string
		first, step int // the objects that it names
	}{
		{"url=" + vhost + "/d1/s0/*", 1, 1000},
		{"url=" + vhost + "/d2/*", 2, 10},
		{"url=" + vhost + "/*3.jpg", 3, 10},
		{"tag=d4", 4, 10},
	} {
		var count int64
		var took time.Duration
		var ended atomic.Bool
		outcome := make(chan error, 1)
		go func() {
			began := time.Now()
			var err error
			count, err = b.purge(ctx, n, c.parameters)
			took = time.Since(began)
			ended.Store(true)
			outcome <- err
		}()
		hits, err := load(ctx, 2, func(int) bool { return !ended.Load() }, func(i int) error { return b.read(ctx, n, path(i%100*10), "TCP_HIT") })
		err = errors.Join(err, <-outcome, b.read(ctx, n, path(c.first), "TCP_REF_MISS"))
		if err != nil {
			return err
		}
		if want := int64((o.objects - c.first + c.step - 1) / c.step); count != want {
			return fmt.Errorf("%s counted %d of %d", c.parameters, count, want)
		}
		fmt.Printf("| `%s` | %d | %s | %d | %s |\n", c.parameters, count, milliseconds(took), len(hits.each), hits.percentile(100))
	}
	fmt.Println()
	return nil
}
