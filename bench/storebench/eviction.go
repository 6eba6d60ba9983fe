package main

import (
	"fmt"
	"math/rand/v2"
	"slices"

	"tiercache/store"
)

// misses gives the disk just the bytes of LRU's bodies, so keys, tables, rounding and the reserve count against the store.
func misses(s settings) error {
	traces, err := readTraces(s.traces)
	if err != nil {
		return err
	}
	fmt.Println("| Trace | Room, objects | Exact LRU | Store | Fewer misses | Written per byte stored |\n|---|---|---|---|---|---|")
	for _, t := range append(traces, trace{"Zipf 0.9", draw(zipf(100_000), 1_000_000)}) {
		capacity := distinct(t.keys) / 10
		c, err := newCache(s, int64(capacity*s.objectSize))
		if err != nil {
			return fmt.Errorf("%s: %w", t.name, err)
		}
		ours, err := c.replay(t.keys, s.objectSize)
		c.discard()
		if err != nil {
			return err
		}
		lru := lruMissRatio(t.keys, capacity)
		fmt.Printf("| %s | %d | %.3f | %.3f | %.1f%% | %.2f |\n", t.name, capacity, lru, ours, 100*(1-ours/lru), c.amplification())
	}
	return nil
}

func (c *cache) amplification() float64 { return float64(c.disk.written.Load()) / float64(c.stored) }

func sequence(from, count int) []int {
	return draw(func() int { from++; return from - 1 }, count)
}

// scan asks for a hot set several times over in random order, then once for twice the disk's size in other objects.
func scan(s settings) error {
	capacity := int(s.diskSize) / s.objectSize
	fmt.Println("| Hot set, share of the disk | Requests for each | Left after the scan |\n|---|---|---|")
	for _, set := range []struct{ percent, requests int }{{10, 2}, {50, 2}, {75, 2}, {75, 4}} {
		hot := sequence(0, capacity*set.percent/100)
		warm := slices.Repeat(hot, set.requests)
		rand.New(rand.NewPCG(1, 1)).Shuffle(len(warm), func(i, j int) { warm[i], warm[j] = warm[j], warm[i] })
		c, err := newCache(s, s.diskSize)
		if err != nil {
			return err
		}
		_, err = c.replay(append(warm, sequence(capacity, 2*capacity)...), s.objectSize)
		left := 0
		for _, n := range hot {
			left += len(c.Members(keyOf(n).Group))
		}
		c.discard()
		if err != nil {
			return err
		}
		fmt.Printf("| %d%% | %d | %.1f%% |\n", set.percent, set.requests, 100*float64(left)/float64(len(hot)))
	}
	return nil
}

// writes stores ten times the disk's size. Reading every object back is the worst case, since each then asks to be carried over.
func writes(s settings) error {
	fmt.Println("| Body | Load | Written per byte stored | Peak, share of `size` |\n|---|---|---|---|")
	for _, size := range []int{1 << 10, 16 << 10, store.ChunkLimit} {
		calls := 0
		for _, load := range []struct {
			name string
			next func() int
		}{
			{"Zipf 0.9", zipf(10 * int(s.diskSize) / size)},
			{"each read back", func() int { calls++; return calls / 2 }},
		} {
			c, err := newCache(s, s.diskSize)
			if err != nil {
				return err
			}
			for c.stored < 10*s.diskSize && err == nil {
				_, err = c.request(load.next(), size)
			}
			c.discard()
			if err != nil {
				return err
			}
			fmt.Printf("| %d KiB | %s | %.2f | %.1f%% |\n", size>>10, load.name, c.amplification(), 100*float64(c.disk.peak.Load())/float64(s.diskSize))
		}
	}
	return nil
}
