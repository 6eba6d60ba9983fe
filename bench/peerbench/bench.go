package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"time"
)

// bench is one run: a scratch directory, a certificate and an origin.
type bench struct {
	*settings
	ctx       context.Context
	dir       string
	cert, key string
	origin    *server
}

func newBench(ctx context.Context, s *settings) (b *bench, err error) {
	b = &bench{settings: s, ctx: ctx}
	s.binary, err = filepath.Abs(s.binary)
	if err == nil && s.baseline != "" {
		s.baseline, err = filepath.Abs(s.baseline)
	}
	if err != nil {
		return nil, err
	}
	b.dir, err = os.MkdirTemp("", "peerbench-")
	if err != nil {
		return nil, err
	}
	err = b.writeCertificate()
	if err == nil {
		b.origin, err = b.startOrigin()
	}
	if err != nil {
		b.close()
		return nil, err
	}
	return b, nil
}

func (b *bench) close() {
	if b.origin != nil {
		b.origin.stop()
	}
	os.RemoveAll(b.dir)
}

// turn is one server's figures from one round.
type turn struct {
	cpu       float64 // microseconds of the server's core per request
	perSecond float64
	p99       time.Duration // 0 when the load generator gives none
	rss       int64
}

type rowResult struct {
	workload
	medians map[string]turn
}

// measureRow starts and warms each server, and has them take turns. One that is not being measured is frozen.
func (b *bench) measureRow(w workload) (rowResult, error) {
	result := rowResult{w, map[string]turn{}}
	var servers []*server
	defer func() {
		for _, s := range servers {
			s.stop()
		}
	}()
	for _, name := range w.servers {
		s := b.newServer(name)
		servers = append(servers, s)
		if err := starters[name](b, s, &w); err != nil {
			return result, fmt.Errorf("%s: %w", name, err)
		}
		if err := b.warm(s, &w); err != nil {
			return result, fmt.Errorf("warming %s: %w", name, err)
		}
		s.signal(syscall.SIGSTOP)
	}
	turns := map[string][]turn{}
	for round := range b.rounds {
		for _, s := range servers {
			t, err := b.takeTurn(s, &w, round, "")
			if err != nil {
				return result, fmt.Errorf("%s: %w", s.name, err)
			}
			fmt.Fprintf(os.Stderr, "%-7s round %d  %-15s %7.1f µs %8.0f/s  p99 %.1f ms\n", w.name, round+1, s.name, t.cpu, t.perSecond, t.p99.Seconds()*1000)
			turns[s.name] = append(turns[s.name], t)
		}
	}
	for _, s := range servers {
		if !w.browser {
			break
		}
		if err := s.checkLog(s.served); err != nil {
			return result, fmt.Errorf("%s: %w", s.name, err)
		}
	}
	for name, all := range turns {
		result.medians[name] = median(all)
	}
	if b.profiles == "" {
		return result, nil
	}
	_, err := b.takeTurn(servers[0], &w, b.rounds, filepath.Join(b.profiles, w.name))
	return result, err
}

func (b *bench) takeTurn(s *server, w *workload, round int, profile string) (turn, error) {
	syscall.Sync() // or this server would pay for the last one's writes
	s.signal(syscall.SIGCONT)
	defer s.signal(syscall.SIGSTOP)
	time.Sleep(500 * time.Millisecond)
	fetchesBefore, err := b.originRequests()
	if err != nil {
		return turn{}, err
	}
	l := b.loadFor(w, round)
	sampled, profiled := b.sampleBodies(s, w, l), b.takeProfile(s, profile)
	before := readCore()
	outcome, err := l.run(b, s, w)
	busy := readCore().busySince(before)
	err = errors.Join(err, sampled(), profiled())
	if err != nil {
		return turn{}, err
	}
	if err := b.checkSources(s, w, l, outcome.requests, fetchesBefore); err != nil {
		return turn{}, err
	}
	s.served += outcome.requests
	requests := float64(outcome.requests)
	return turn{float64(busy.Microseconds()) / requests, requests / outcome.took.Seconds(), outcome.p99, s.rss()}, nil
}

// median takes each figure's median by itself.
func median(turns []turn) turn {
	of := func(figure func(turn) float64) float64 {
		values := make([]float64, len(turns))
		for i, t := range turns {
			values[i] = figure(t)
		}
		slices.Sort(values)
		return (values[(len(values)-1)/2] + values[len(values)/2]) / 2
	}
	return turn{
		of(func(t turn) float64 { return t.cpu }), of(func(t turn) float64 { return t.perSecond }),
		time.Duration(of(func(t turn) float64 { return float64(t.p99) })), int64(of(func(t turn) float64 { return float64(t.rss) })),
	}
}
