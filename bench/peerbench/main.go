// Peerbench measures tiercache's CPU per request beside nginx, Varnish and Traffic
// Server, in one run on loopback. docs/performance.md has the method.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"time"
)

// The servers have one core to themselves. The load, the origin and this program share the other.
const (
	serverCore = "0"
	loadCore   = "1"
)

type settings struct {
	binary, chart, profiles string
	baseline                string
	rows, only              string
	rounds                  int
	scaling                 bool
	duration                time.Duration
}

func main() {
	var s settings
	flag.StringVar(&s.binary, "binary", "bin/tiercache", "the tiercache to measure")
	flag.StringVar(&s.baseline, "baseline", "", "another tiercache `binary`, to compare with in place of the peers")
	flag.StringVar(&s.chart, "chart", "bin/bench.svg", "where to draw the chart")
	flag.StringVar(&s.profiles, "profiles", "", "a `directory` for CPU and allocation profiles of tiercache on each row, taken in an extra round")
	flag.StringVar(&s.rows, "rows", "", "a regular expression that picks rows by name")
	flag.StringVar(&s.only, "servers", "", "a regular expression that picks the peers")
	flag.IntVar(&s.rounds, "rounds", 7, "turns that each server takes")
	flag.DurationVar(&s.duration, "duration", 2*time.Second, "of one turn, in whole seconds")
	flag.BoolVar(&s.scaling, "scaling", false, "in place of the rows, show how tiercache's hits scale from one core to two")
	flag.Parse()
	if err := run(&s); err != nil {
		fmt.Fprintln(os.Stderr, "peerbench:", err)
		os.Exit(1)
	}
}

func run(s *settings) error {
	if err := pinSelf(); err != nil {
		return err
	}
	rows, badRows := regexp.Compile(s.rows)
	peers, badPeers := regexp.Compile(s.only + "|^" + ours + "$")
	if err := errors.Join(badRows, badPeers); err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM)
	defer stop()
	b, err := newBench(ctx, s)
	if err != nil {
		return err
	}
	defer b.close()
	if s.scaling {
		return b.measureScaling(os.Stdout)
	}
	var results []rowResult
	for _, w := range workloads {
		if !rows.MatchString(w.name) {
			continue
		}
		w.servers = slices.DeleteFunc(slices.Clone(w.servers), func(name string) bool { return !peers.MatchString(name) })
		if s.baseline != "" {
			w.servers, w.target = []string{ours, baseline}, 0
		}
		result, err := b.measureRow(w)
		if err != nil {
			return fmt.Errorf("%s: %w", w.name, err)
		}
		results = append(results, result)
	}
	columns := everyone
	if s.baseline != "" {
		columns = []string{ours, baseline}
	}
	printTables(os.Stdout, columns, results)
	if err := os.MkdirAll(filepath.Dir(s.chart), 0o755); err != nil {
		return err
	}
	fmt.Println("\nChart:", s.chart)
	return os.WriteFile(s.chart, []byte(drawChart(results)), 0o644)
}

// pinSelf starts this program again on the load's core, which its children then inherit.
func pinSelf() error {
	const pinned = "PEERBENCH_PINNED"
	if os.Getenv(pinned) != "" {
		return nil
	}
	if runtime.NumCPU() < 2 {
		return errors.New("two cores are needed")
	}
	taskset, err := exec.LookPath("taskset")
	if err != nil {
		return err
	}
	self, err := os.Executable()
	if err != nil {
		return err
	}
	path := "PATH=" + os.Getenv("PATH") + ":/usr/sbin"
	env := slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "PATH=") })
	return syscall.Exec(taskset, append([]string{taskset, "-c", loadCore, self}, os.Args[1:]...), append(env, path, pinned+"=1"))
}
