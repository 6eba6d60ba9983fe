package main

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

const connections = "64"

// load says which objects a turn asks for.
type load struct {
	first, count int
	random       bool // else each once, in order
	duration     time.Duration
}

func (b *bench) loadFor(w *workload, round int) load {
	switch {
	case w.twoTiers:
		share := w.objects / (b.rounds + 1) // one more for a profile
		return load{first: round * share, count: share, duration: min(b.duration, 3*time.Second)}
	case w.objects == 0:
		return load{first: (round + 1) * 10_000_000, count: 10_000_000, duration: b.duration}
	}
	return load{count: w.objects, random: true, duration: b.duration}
}

type outcome struct {
	requests  int
	took, p99 time.Duration
}

const reportScript = `
function done(summary, latency)
  local e = summary.errors
  io.write(string.format("\nfigures %d %d %d %d %d\n", summary.requests, summary.duration, latency:percentile(99),
    summary.bytes, e.connect + e.read + e.write + e.status + e.timeout))
end
`

// script makes wrk's requests. One object needs no script, which spares wrk's core.
func (l load) script(w *workload) string {
	if l.count == 1 {
		return ""
	}
	next := fmt.Sprintf("n = (n + 1) %% %d", l.count)
	if l.random {
		next = fmt.Sprintf("n = math.random(0, %d)", l.count-1)
	}
	return fmt.Sprintf(`local n = -1
function request()
  %s
  return string.format("GET %s HTTP/1.1\r\nHost: %s\r\n\r\n", %d, %d + n)
end
`, next, pathFormat, host, w.size, l.first)
}

func (w *workload) url(addr string, object int) string {
	if w.tls {
		return "https://" + addr + w.path(object)
	}
	return "http://" + addr + w.path(object)
}

func (b *bench) wrk(w *workload, addr, script string, duration time.Duration) (string, error) {
	path := filepath.Join(b.dir, "load.lua")
	if err := os.WriteFile(path, []byte(script), 0o644); err != nil {
		return "", err
	}
	flags := append(w.fieldFlags(), "-t1", "-c", connections, "-d", seconds(duration), "--timeout", "30", "-H", "Host: "+host, "-s", path, w.url(addr, 0))
	out, err := exec.CommandContext(b.ctx, "wrk", flags...).CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("wrk: %w: %s", err, out)
	}
	return string(out), nil
}

func seconds(d time.Duration) string { return strconv.Itoa(int(d.Seconds())) }

func (l load) run(b *bench, s *server, w *workload) (outcome, error) {
	if w.http2 {
		return l.runHTTP2(b, s, w)
	}
	if w.http3 {
		return l.runHTTP3(b, s, w)
	}
	if w.handshakes {
		return l.runHandshakes(s, w)
	}
	out, err := b.wrk(w, s.addr, l.script(w)+reportScript, l.duration)
	if err != nil {
		return outcome{}, err
	}
	o, err := readFigures(out, w)
	if err == nil && !l.random && o.requests > l.count {
		err = fmt.Errorf("%d objects were too few for one turn; shorten it", l.count)
	}
	return o, err
}

// readFigures takes what reportScript has printed.
func readFigures(out string, w *workload) (outcome, error) {
	var requests, took, p99, bytes, failed int
	_, figures, _ := strings.Cut(out, "\nfigures ")
	if _, err := fmt.Sscan(figures, &requests, &took, &p99, &bytes, &failed); err != nil || failed > 0 || requests == 0 || !w.fitsBytes(bytes/requests) {
		return outcome{}, fmt.Errorf("the load met errors:\n%s", out)
	}
	return outcome{requests, time.Duration(took) * time.Microsecond, time.Duration(p99) * time.Microsecond}, nil
}

func (l load) runHTTP2(b *bench, s *server, w *workload) (outcome, error) {
	flags := append(w.fieldFlags(), "-c", connections, "-m", "4", "-D", seconds(l.duration), "-H", ":authority: "+host, w.url(s.addr, 0))
	out, err := exec.CommandContext(b.ctx, "h2load", flags...).CombinedOutput()
	var total, started, done, succeeded, failed int
	_, figures, _ := strings.Cut(string(out), "\nrequests: ")
	_, unread := fmt.Sscanf(figures, "%d total, %d started, %d done, %d succeeded, %d failed", &total, &started, &done, &succeeded, &failed)
	if err != nil || unread != nil || failed > 0 || succeeded == 0 || !strings.Contains(string(out), "protocol: h2") {
		return outcome{}, fmt.Errorf("the load met errors:\n%s", out)
	}
	return outcome{requests: succeeded, took: l.duration}, nil
}

// warm asks for every object twice, since some caches keep one in RAM only once it has been hit.
func (b *bench) warm(s *server, w *workload) error {
	addr := cmp.Or(s.warmAt, s.addr)
	if err := b.checkBody(addr, w, 0); err != nil || w.objects == 0 {
		return err
	}
	all := load{count: w.objects}
	stopper := fmt.Sprintf("local answers = 0\nfunction response() answers = answers + 1; if answers > %d then os.exit(0) end end\n", 2*w.objects+1000)
	if w.http2 || w.http3 {
		return b.checkBody(addr, w, 0)
	}
	_, err := b.wrk(w, addr, all.script(w)+stopper, 15*time.Minute)
	return err
}
