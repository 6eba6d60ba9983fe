package main

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// timings are how long each step of a load took, shortest first.
type timings struct {
	each []time.Duration
	all  time.Duration
}

func (t timings) rate() float64 { return float64(len(t.each)) / t.all.Seconds() }

// percentile is in milliseconds.
func (t timings) percentile(p int) string {
	if len(t.each) == 0 {
		return "-"
	}
	return milliseconds(t.each[(len(t.each)-1)*p/100])
}

func milliseconds(d time.Duration) string { return fmt.Sprintf("%.1f", d.Seconds()*1000) }

// load has some workers take steps 0, 1, 2... for as long as more allows and none fails.
func load(ctx context.Context, workers int, more func(i int) bool, step func(i int) error) (timings, error) {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	var next atomic.Int64
	var working sync.WaitGroup
	each, began := make([][]time.Duration, workers), time.Now()
	for w := range workers {
		working.Go(func() {
			for i := int(next.Add(1) - 1); ctx.Err() == nil && more(i); i = int(next.Add(1) - 1) {
				start := time.Now()
				if err := step(i); err != nil {
					fail(err)
				}
				each[w] = append(each[w], time.Since(start))
			}
		})
	}
	working.Wait()
	t := timings{all: time.Since(began), each: slices.Concat(each...)}
	slices.Sort(t.each)
	return t, context.Cause(ctx)
}

func times(count int) func(int) bool { return func(i int) bool { return i < count } }

func lasting(d time.Duration) func(int) bool {
	end := time.Now().Add(d)
	return func(int) bool { return time.Now().Before(end) }
}
