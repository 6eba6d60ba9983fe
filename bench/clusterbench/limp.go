package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"tiercache/node/config"
)

const (
	running, stopped = 10 * time.Millisecond, 490 * time.Millisecond // a fiftieth
	noticeWithin     = 10 * time.Second
	mostSlowdown     = 2
	mostAtOnce       = 64 // requests; the time of any other includes its wait
)

// limpPlan times misses through a child and three parents, before and after one parent is throttled.
type limpPlan struct {
	rate   int // misses a second
	length time.Duration

	serial atomic.Int64
}

func (p *limpPlan) run(ctx context.Context, out io.Writer) error {
	c, err := newCluster()
	if err != nil {
		return err
	}
	defer c.stop()
	const diskMiB = 64
	for _, role := range []string{config.Child, config.Parent, config.Parent} {
		if _, err := c.add(role, diskMiB); err != nil {
			return err
		}
	}
	victim, err := c.addProcess(config.Parent, diskMiB)
	if err != nil {
		return err
	}
	if err := c.settle(ctx); err != nil {
		return err
	}
	if _, err := p.measure(ctx, c, time.Second); err != nil { // to make the connections
		return err
	}
	fmt.Fprintf(out, "%d misses a second through a child and three parents, of which one then runs %v in every %v.\n\n", p.rate, running, running+stopped)
	fmt.Fprintln(out, "| Parents | Misses | Median | p99 | Longest |")
	fmt.Fprintln(out, "|---|---:|---:|---:|---:|")
	row := func(title string, length time.Duration) (p99 time.Duration, err error) {
		times, err := p.measure(ctx, c, length)
		if err != nil {
			return 0, err
		}
		at := func(percent int) time.Duration { return times[(len(times)-1)*percent/100].Round(10 * time.Microsecond) }
		fmt.Fprintf(out, "| %s | %d | %v | %v | %v |\n", title, len(times), at(50), at(99), at(100))
		return at(99), nil
	}
	healthy, err := row("Healthy", p.length)
	if err != nil {
		return err
	}
	defer throttle(ctx, victim)()
	if _, err := row(fmt.Sprint("One throttled, the first ", noticeWithin), noticeWithin); err != nil {
		return err
	}
	limping, err := row("One throttled, after that", p.length)
	fmt.Fprintln(out)
	if err == nil && limping > mostSlowdown*healthy {
		err = fmt.Errorf("with a throttled parent, the p99 is over %d times the healthy one", mostSlowdown)
	}
	return err
}

// measure returns the times of misses, sorted. They start on a schedule: clients
// that waited for each other would send few requests to a parent that stalls.
func (p *limpPlan) measure(ctx context.Context, c *cluster, length time.Duration) ([]time.Duration, error) {
	count := max(int(length.Seconds()*float64(p.rate)), 1)
	times, failures := make([]time.Duration, count), make([]error, count)
	var asking sync.WaitGroup
	defer asking.Wait()
	start, slots := time.Now(), make(chan struct{}, mostAtOnce)
	for i := range count {
		if err := pause(ctx, time.Until(start.Add(time.Duration(i)*time.Second/time.Duration(p.rate)))); err != nil {
			return nil, err
		}
		asking.Go(func() {
			began := time.Now()
			slots <- struct{}{}
			defer func() { <-slots }()
			failures[i] = c.read(ctx, c.members[0], int(p.serial.Add(1)))
			times[i] = time.Since(began)
		})
	}
	asking.Wait()
	slices.Sort(times)
	return times, errors.Join(failures...)
}

// throttle stops and continues a process until end, which leaves it running.
func throttle(ctx context.Context, process *os.Process) (end func()) {
	ctx, cancel := context.WithCancel(ctx)
	var throttling sync.WaitGroup
	throttling.Go(func() {
		for ctx.Err() == nil {
			// A signal fails only once the process has ended, and a pause only with ctx.
			_ = process.Signal(syscall.SIGSTOP)
			_ = pause(ctx, stopped)
			_ = process.Signal(syscall.SIGCONT)
			_ = pause(ctx, running)
		}
	})
	return func() {
		cancel()
		throttling.Wait()
	}
}
