package main

import (
	"fmt"
	"os"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"tiercache/admin/client/warm"
)

const (
	maxKeptProblems = 1000
	redrawEvery     = 100 * time.Millisecond
	clearLine       = "\r\x1b[K"
)

// warmTally is how far warm has come. It counts requests: one for each URL and node.
type warmTally struct {
	Total      int           `json:"total"`
	Done       int           `json:"done"`
	Loaded     int           `json:"loaded"`
	Cached     int           `json:"cached"`
	NotStored  int           `json:"not_stored"`
	Redirected int           `json:"redirected"`
	Failed     int           `json:"failed"`
	Bytes      int64         `json:"bytes"`
	Seconds    float64       `json:"seconds"`
	Problems   []warm.Result `json:"problems"`
}

// follow counts results, and reports each problem as it comes. A terminal also gets a progress bar.
func follow(results <-chan warm.Result, total int, nameNodes bool, out *os.File) *warmTally {
	t, began := &warmTally{Total: total, Problems: []warm.Result{}}, time.Now()
	erase := ""
	var redraw <-chan time.Time
	if terminalWidth(out) > 0 {
		erase, redraw = clearLine, time.Tick(redrawEvery)
	}
	for {
		select {
		case <-redraw:
			fmt.Fprint(out, erase, t.bar(time.Since(began), terminalWidth(out)))
		case result, more := <-results:
			if !more {
				fmt.Fprint(out, erase)
				t.Seconds = time.Since(began).Round(time.Millisecond).Seconds()
				return t
			}
			t.add(result)
			if result.Reason == "" {
				continue
			}
			if nameNodes {
				result.URL += " on " + result.Node
			}
			fmt.Fprint(out, erase, printable(fmt.Sprintf("%s: %s: %s", result.Outcome, result.URL, result.Reason)), "\n")
		}
	}
}

// terminalWidth is 0 for what is not a terminal, or cannot redraw a line.
func terminalWidth(f *os.File) int {
	size, err := unix.IoctlGetWinsize(int(f.Fd()), unix.TIOCGWINSZ)
	switch {
	case err != nil || os.Getenv("TERM") == "dumb":
		return 0
	case size.Col == 0:
		return 80
	}
	return int(size.Col)
}

func (t *warmTally) add(result warm.Result) {
	t.Done++
	t.Bytes += result.Bytes
	switch result.Outcome {
	case warm.Loaded:
		t.Loaded++
	case warm.Cached:
		t.Cached++
	case warm.NotStored:
		t.NotStored++
	case warm.Redirected:
		t.Redirected++
	case warm.Failed:
		t.Failed++
	}
	if result.Reason != "" && len(t.Problems) < maxKeptProblems {
		t.Problems = append(t.Problems, result)
	}
}

// bar stays short of the last column: a line that wraps cannot be redrawn.
func (t *warmTally) bar(elapsed time.Duration, width int) string {
	const cells = 24
	line := fmt.Sprintf("[%-*s] %d/%d  %s", cells, strings.Repeat("=", cells*t.Done/t.Total), t.Done, t.Total, byteSize(t.Bytes))
	if t.Failed > 0 {
		line += fmt.Sprintf("  %d failed", t.Failed)
	}
	if t.Done > 0 {
		line += fmt.Sprintf("  %s left", (elapsed / time.Duration(t.Done) * time.Duration(t.Total-t.Done)).Round(time.Second))
	}
	return line[:min(len(line), max(width-1, 0))]
}

func (t *warmTally) String() string {
	text := fmt.Sprintf("%s, %s, in %.1f s: %d loaded, %d already cached, %d not stored, %d redirected, %d failed\n",
		counted(t.Done, "request"), byteSize(t.Bytes), t.Seconds, t.Loaded, t.Cached, t.NotStored, t.Redirected, t.Failed)
	if t.Done < t.Total {
		text += fmt.Sprintf("Interrupted, with %d to go.\n", t.Total-t.Done)
	}
	return text
}

func (t *warmTally) status() exitStatus {
	switch {
	case t.Failed == t.Total:
		return exitFailed
	case t.Failed > 0 || t.Done < t.Total:
		return exitPartial
	}
	return exitOK
}
