package main

import (
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// pipelineScript spares wrk's core, which the server shares in the second row.
const pipelineScript = `
function init() batch = string.rep(wrk.format(), 32) end
function request() return batch end
`

// measureScaling gives the same hits to a node on one core and to one on both.
func (b *bench) measureScaling(out io.Writer) error {
	fmt.Fprint(out, "| Server's cores | Thousand hits a second | Cores used by the server | By wrk | Server µs a hit |\n|---|--:|--:|--:|--:|\n")
	for i, cores := range []string{serverCore, serverCore + "," + loadCore} {
		turns, err := b.scalingTurns(&workload{size: 1 << 10, objects: 1, cores: cores})
		if err != nil {
			return err
		}
		slices.SortFunc(turns, func(a, b scalingTurn) int { return int(a.perSecond - b.perSecond) })
		t := turns[len(turns)/2]
		fmt.Fprintf(out, "| %d | %.0f | %.2f | %.2f | %.1f |\n", i+1, t.perSecond/1000, t.server, t.load, t.server/t.perSecond*1e6)
	}
	return nil
}

// scalingTurn has the processor time of both sides, in cores.
type scalingTurn struct{ perSecond, server, load float64 }

func (b *bench) scalingTurns(w *workload) (turns []scalingTurn, err error) {
	s := b.newServer(ours)
	defer s.stop()
	if err := b.startOurs(s, w); err != nil {
		return nil, err
	}
	if err := b.checkBody(s.addr, w, 0); err != nil {
		return nil, err
	}
	for range b.rounds {
		server, load := s.processorTime(), childrensTime()
		out, err := b.wrk(w, s.addr, pipelineScript+reportScript, b.duration)
		if err != nil {
			return nil, err
		}
		o, err := readFigures(out, w)
		if err != nil {
			return nil, err
		}
		took := o.took.Seconds()
		turns = append(turns, scalingTurn{float64(o.requests) / took, (s.processorTime() - server).Seconds() / took, (childrensTime() - load).Seconds() / took})
	}
	return turns, nil
}

// childrensTime is that of the programs which have ended, so of wrk.
func childrensTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_CHILDREN, &usage) // it fails only for a wrong argument
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

func (s *server) processorTime() time.Duration {
	const tick, userTime = 10 * time.Millisecond, 13
	stat, _ := os.ReadFile("/proc/" + strconv.Itoa(s.groups[0].Process.Pid) + "/stat")
	var user, system int64
	if fields := strings.Fields(string(stat)); len(fields) > userTime+1 {
		_, _ = fmt.Sscan(fields[userTime]+" "+fields[userTime+1], &user, &system)
	}
	return time.Duration(user+system) * tick
}
