package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"runtime/debug"
	"strconv"
	"syscall"
	"time"

	"tiercache/store"
)

const (
	smallBody = 100
	smallMeta = 150
	// scaleDiskSize is the same for every count, and so are the segments.
	scaleDiskSize = 64 << 30
)

// phaseResult is what one process measured.
type phaseResult struct {
	Ready, PerStore, PerHit time.Duration
	BytesPerObject          float64
}

// scale runs three processes: one fills a disk and is killed, one recovers and stops cleanly, one starts after that.
func scale(s settings) error {
	fmt.Println("| Objects | RAM per object, filled | RAM per object, restarted | Ready after a kill | Ready after a stop | Per store | Per hit |\n|---|---|---|---|---|---|---|")
	for _, count := range s.objects {
		dir := s.dir + "/scale"
		var results [3]phaseResult
		for i, phase := range []string{"fill", "restart", "restart"} {
			command := exec.Command("/proc/self/exe", "-phase", phase, "-dir", dir, "-objects", strconv.Itoa(count))
			command.Stderr = os.Stderr
			if output, err := command.Output(); json.Unmarshal(output, &results[i]) != nil {
				return fmt.Errorf("%s gave no result: %w", phase, err)
			}
		}
		filled, killed, stopped := results[0], results[1], results[2]
		fmt.Printf("| %d | %.1f B | %.1f B | %.2f s | %.2f s | %d ns | %d ns |\n", count, filled.BytesPerObject, stopped.BytesPerObject,
			killed.Ready.Seconds(), stopped.Ready.Seconds(), filled.PerStore.Nanoseconds(), stopped.PerHit.Nanoseconds())
		if err := os.RemoveAll(dir); err != nil {
			return err
		}
	}
	return nil
}

func runPhase(phase, dir string, count int) error {
	before, began := residentBytes(), time.Now()
	s, err := openStore(dir, scaleDiskSize, nil)
	if err != nil {
		return err
	}
	result := phaseResult{Ready: time.Since(began)}
	if phase == "fill" {
		result.PerStore, err = timeStores(s, count)
		time.Sleep(time.Second) // what a kill may lose
	} else {
		result.PerHit, err = timeHits(s, count)
	}
	if err != nil {
		return err
	}
	if held := s.Stats().Objects; held != int64(count) {
		return fmt.Errorf("the store holds %d of %d objects", held, count)
	}
	result.BytesPerObject = float64(residentBytes()-before) / float64(count)
	if err := json.NewEncoder(os.Stdout).Encode(result); err != nil {
		return err
	}
	if phase == "fill" {
		return syscall.Kill(os.Getpid(), syscall.SIGKILL)
	}
	return s.Close()
}

// timeStores times the last sixth: the index is at its largest, and each shard grows once.
func timeStores(s *store.Store, count int) (time.Duration, error) {
	timed := max(count/6, 1)
	var began time.Time
	for n := range count {
		if n == count-timed {
			began = time.Now()
		}
		o := objectOf(n, smallBody)
		o.Meta = filler[:smallMeta]
		if err := s.Put(o, 0); err != nil {
			return 0, err
		}
	}
	return time.Since(began) / time.Duration(timed), nil
}

// timeHits reads evenly over all objects, so nearly every hit goes through the index to a file.
func timeHits(s *store.Store, count int) (time.Duration, error) {
	hits, random, began := min(count, 1_000_000), rand.New(rand.NewPCG(1, 1)), time.Now()
	for range hits {
		k := keyOf(random.IntN(count))
		if o, _, found := s.Get(k); !found || o.Body != filler[:smallBody] {
			return 0, fmt.Errorf("%s is missing or wrong", k.Group)
		}
	}
	return time.Since(began) / time.Duration(hits), nil
}

// residentBytes is the process's RSS without its garbage.
func residentBytes() int64 {
	debug.FreeOSMemory()
	debug.FreeOSMemory() // pools empty on the second cycle
	var size, resident int64
	statm, _ := os.ReadFile("/proc/self/statm")
	_, _ = fmt.Fscan(bytes.NewReader(statm), &size, &resident)
	return resident * int64(os.Getpagesize())
}
