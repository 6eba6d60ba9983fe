package main

import (
	"container/list"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

type trace struct {
	name string
	keys []int
}

func readTraces(dir string) ([]trace, error) {
	if dir == "" {
		return nil, nil
	}
	entries, err := os.ReadDir(dir)
	var traces []trace
	for _, e := range entries {
		if kind := filepath.Ext(e.Name()); kind == ".txt" || kind == ".tsv" {
			keys, err := readTrace(filepath.Join(dir, e.Name()))
			if err != nil {
				return nil, err
			}
			traces = append(traces, trace{e.Name(), keys})
		}
	}
	return traces, err
}

func readTrace(path string) ([]int, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	lines, column := strings.Split(strings.TrimSpace(string(text)), "\n"), 0
	if filepath.Ext(path) == ".tsv" {
		column, lines = slices.Index(strings.Split(lines[0], "\t"), "url"), lines[1:]
	}
	numbers, keys := map[string]int{}, []int{}
	for i, line := range lines {
		fields := strings.Split(line, "\t")
		if column < 0 || column >= len(fields) {
			return nil, fmt.Errorf("%s: request %d has no url", path, i+1)
		}
		if _, seen := numbers[fields[column]]; !seen {
			numbers[fields[column]] = len(numbers)
		}
		keys = append(keys, numbers[fields[column]])
	}
	return keys, nil
}

// zipf draws keys with exponent 0.9, which rand.Zipf does not allow.
func zipf(keys int) func() int {
	random, cumulative, total := rand.New(rand.NewPCG(1, 1)), make([]float64, keys), 0.0
	for rank := range cumulative {
		total += math.Pow(float64(rank+1), -0.9)
		cumulative[rank] = total
	}
	return func() int {
		rank, _ := slices.BinarySearch(cumulative, random.Float64()*total)
		return rank
	}
}

func draw(next func() int, count int) []int {
	keys := make([]int, count)
	for i := range keys {
		keys[i] = next()
	}
	return keys
}

func distinct(keys []int) int { return len(slices.Compact(slices.Sorted(slices.Values(keys)))) }

func lruMissRatio(keys []int, capacity int) float64 {
	order, held, missed := list.New(), map[int]*list.Element{}, 0
	for _, n := range keys {
		if e := held[n]; e != nil {
			order.MoveToFront(e)
			continue
		}
		missed++
		held[n] = order.PushFront(n)
		if order.Len() > capacity {
			delete(held, order.Remove(order.Back()).(int))
		}
	}
	return float64(missed) / float64(len(keys))
}
