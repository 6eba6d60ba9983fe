package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"
)

const (
	minCatalog      = 100_000
	tagsASecond     = 200
	patternsASecond = 50
)

// measureScale compares single purges in two stores, one ten times the other, and then keeps up streams of them beside hits.
func measureScale(ctx context.Context, o *options, b *bench) error {
	other, err := newBench(o)
	if err != nil {
		return err
	}
	defer other.close()
	small, err := newCatalog(ctx, other, o.catalog/10)
	if err != nil {
		return err
	}
	large, err := newCatalog(ctx, b, o.catalog)
	if err != nil {
		return err
	}
	fmt.Printf("Started with %d objects, the node served a miss after %s ms and was ready after %s ms.\n\n", large.objects, milliseconds(large.serving), milliseconds(large.ready))
	if err := compareSizes(ctx, small, large); err != nil {
		return err
	}
	if err := large.measureStreams(ctx, o); err != nil || o.baseline == "" {
		return err
	}
	return large.measureBaseline(ctx, o.baseline)
}

// cost is what some calls took of a node.
type cost struct {
	calls     int
	processor time.Duration
	read      int64
}

func (c cost) microseconds() float64 { return c.processor.Seconds() * 1e6 / float64(c.calls) }
func (c cost) kilobytes() float64    { return float64(c.read) / 1e3 / float64(c.calls) }

func (c *catalog) addCost(ctx context.Context, sum *cost, form purgeOf, calls int) error {
	processor, read := c.node.processorTime(), c.node.bytesRead()
	_, err := load(ctx, 1, times(calls), func(int) error { return c.purgeOne(ctx, form(c.nextProduct())) })
	*sum = cost{sum.calls + calls, sum.processor + c.node.processorTime() - processor, sum.read + c.node.bytesRead() - read}
	return err
}

var singlePurges = []struct {
	name string
	form purgeOf
}{{"URL", byURL}, {"URL with any query", byURLAndQueries}, {"Tag", byTag}, {"`/catalog/*/sku-N/*`", byPattern}}

// compareSizes takes turns between the nodes, since the machine's speed drifts.
func compareSizes(ctx context.Context, small, large *catalog) error {
	fmt.Printf("| Purge of one object | Processor µs among %d | Among %d | Ratio | kB read among %[2]d |\n|---|--:|--:|--:|--:|\n", small.objects, large.objects)
	for _, p := range singlePurges {
		var inSmall, inLarge cost
		for range 10 {
			if err := errors.Join(small.addCost(ctx, &inSmall, p.form, 100), large.addCost(ctx, &inLarge, p.form, 100)); err != nil {
				return err
			}
		}
		fmt.Printf("| %s | %.0f | %.0f | %.2f | %.1f |\n", p.name, inSmall.microseconds(), inLarge.microseconds(), inLarge.microseconds()/inSmall.microseconds(), inLarge.kilobytes())
	}
	fmt.Println()
	return nil
}

func (c *catalog) measureBaseline(ctx context.Context, binary string) error {
	if err := c.node.stop(); err != nil {
		return err
	}
	if err := c.restart(ctx, binary); err != nil {
		return err
	}
	fmt.Printf("On the same disk, the baseline served a miss after %s ms.\n\n| Purge of one object | Processor µs | kB read |\n|---|--:|--:|\n", milliseconds(c.serving))
	for _, p := range singlePurges {
		var sum cost
		if err := c.addCost(ctx, &sum, p.form, 4); err != nil {
			return err
		}
		fmt.Printf("| %s | %.0f | %.1f |\n", p.name, sum.microseconds(), sum.kilobytes())
	}
	fmt.Println()
	return nil
}

// hitCost is the node's whole processor time while hits go on, for each of them.
func (c *catalog) hitCost(ctx context.Context, d time.Duration) (float64, error) {
	before := c.node.processorTime()
	hits, err := load(ctx, 16, lasting(d), func(i int) error { return c.read(ctx, c.node, productPath(i%hotProducts), "TCP_HIT") })
	return cost{calls: len(hits.each), processor: c.node.processorTime() - before}.microseconds(), err
}

// measureStreams takes the cost of undisturbed hits before and after each stream.
func (c *catalog) measureStreams(ctx context.Context, o *options) error {
	fmt.Printf("| Purges for %s beside hits | Median, ms | 99th percentile | The same, in the last tenth | Processor µs a hit | With no purges | Ratio |\n|---|--:|--:|--:|--:|--:|--:|\n", o.steady)
	before, err := c.hitCost(ctx, o.duration)
	if err != nil {
		return err
	}
	for _, s := range []struct {
		name string
		rate int
		form purgeOf
	}{{"tags", tagsASecond, byTag}, {"patterns", patternsASecond, byPattern}} {
		var during float64
		var hitErr error
		var hitting sync.WaitGroup
		hitting.Go(func() { during, hitErr = c.hitCost(ctx, o.steady) })
		took, err := c.stream(ctx, s.form, s.rate, o.steady)
		hitting.Wait()
		after, afterErr := c.hitCost(ctx, o.duration)
		if err := errors.Join(err, hitErr, afterErr); err != nil {
			return err
		}
		all, last := timings{each: slices.Sorted(slices.Values(took))}, timings{each: slices.Sorted(slices.Values(took[len(took)*9/10:]))}
		alone := (before + after) / 2
		fmt.Printf("| %d %s a second | %s | %s | %s | %.1f | %.1f | %.2f |\n", s.rate, s.name, all.percentile(50), all.percentile(99), last.percentile(99), during, alone, during/alone)
		before = after
	}
	fmt.Println()
	return nil
}

// stream makes calls on a timetable, and times each from when it was due, so that a backlog shows.
func (c *catalog) stream(ctx context.Context, form purgeOf, rate int, d time.Duration) ([]time.Duration, error) {
	calls := make([]string, int(d.Seconds()*float64(rate)))
	for i := range calls {
		calls[i] = form(c.nextProduct())
	}
	took, began := make([]time.Duration, len(calls)), time.Now()
	_, err := load(ctx, 128, times(len(calls)), func(i int) error {
		due := began.Add(time.Duration(i) * time.Second / time.Duration(rate))
		time.Sleep(time.Until(due))
		err := c.purgeOne(ctx, calls[i])
		took[i] = time.Since(due)
		return err
	})
	return took, err
}
