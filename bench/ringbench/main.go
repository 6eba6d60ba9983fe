// Command ringbench prints, as a Markdown table, how evenly the ring spreads keys
// over 2 to 100 parents, how many move when one is added, and how long a rebuild
// takes. It exits with 1 if a share is too large or a key moves needlessly.
package main

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"tiercache/ring"
)

func main() {
	list := flag.String("parents", "2,3,4,8,16,32,50,100", "cluster sizes, or \"all\" for 2 to 100")
	clusters := flag.Int("clusters", 10, "differently named clusters of each size")
	flag.Parse()
	sizes, err := parseSizes(*list)
	if err == nil && *clusters < 1 {
		err = fmt.Errorf("-clusters must be at least 1")
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "ringbench:", err)
		os.Exit(2)
	}

	fmt.Printf("%d partitions; the worst of %d clusters of each size, and the median rebuild.\n\n", ring.Partitions, *clusters)
	fmt.Println("| Parents | Largest share / mean | Smallest | Moved to one more parent | Ideal | Moved between the others | Rebuild |")
	fmt.Println("|---:|---:|---:|---:|---:|---:|---:|")
	good := true
	for _, size := range sizes {
		r := measure(size, *clusters)
		fmt.Printf("| %d | %.3f | %.3f | %.2f%% | %.2f%% | %d | %.1f ms |\n",
			size, r.largest, r.smallest, 100*r.moved, 100/float64(size+1), r.strayed, r.rebuild.Seconds()*1000)
		good = good && r.largest <= allowed(size) && r.strayed == 0
	}
	if !good {
		fmt.Fprintln(os.Stderr, "ringbench: a share is over its limit (1.10 up to 16 parents, then 1.25), or keys moved between old parents")
		os.Exit(1)
	}
}

func parseSizes(list string) (sizes []int, err error) {
	if list == "all" {
		for size := 2; size <= 100; size++ {
			sizes = append(sizes, size)
		}
		return sizes, nil
	}
	for word := range strings.SplitSeq(list, ",") {
		size, err := strconv.Atoi(word)
		if err != nil || size < 2 || size > 1000 {
			return nil, fmt.Errorf("-parents: %q is not a number from 2 to 1000", word)
		}
		sizes = append(sizes, size)
	}
	return sizes, nil
}

func allowed(size int) float64 {
	if size <= 16 {
		return 1.10
	}
	return 1.25
}

type result struct {
	largest, smallest float64 // shares, as multiples of the mean
	moved             float64 // of all keys; the furthest from the ideal
	strayed           int     // partitions
	rebuild           time.Duration
}

func measure(size, clusters int) result {
	ideal := 1 / float64(size+1)
	r := result{smallest: 1, moved: ideal}
	var rebuilds []time.Duration
	for cluster := range clusters {
		slots := make([]ring.Slot, size+1)
		for i := range slots {
			slots[i] = ring.Slot{Name: fmt.Sprintf("site%d-parent%d", cluster+1, i+1), Weight: 1}
		}
		began := time.Now()
		before := ring.New(slots[:size])
		rebuilds = append(rebuilds, time.Since(began))
		for slot := range size {
			ratio := before.Share(slot) * float64(size)
			r.largest, r.smallest = max(r.largest, ratio), min(r.smallest, ratio)
		}
		moved, strayed := movement(before, ring.New(slots), slots[size])
		r.strayed += strayed
		if (moved-ideal)*(moved-ideal) > (r.moved-ideal)*(r.moved-ideal) {
			r.moved = moved
		}
	}
	slices.Sort(rebuilds)
	r.rebuild = rebuilds[len(rebuilds)/2]
	return r
}

// movement returns the fraction of keys that went to the added slot, and the
// number of partitions that went elsewhere.
func movement(before, after *ring.Ring, added ring.Slot) (moved float64, strayed int) {
	for partition := range ring.Partitions {
		switch after.Slots()[after.PartitionOwner(partition)] {
		case before.Slots()[before.PartitionOwner(partition)]:
		case added:
			moved++
		default:
			strayed++
		}
	}
	return moved / ring.Partitions, strayed
}
