package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"tiercache/node/e2e/rig"
)

func loggedLines(path string) []string {
	text, _ := os.ReadFile(path)
	lines := strings.Split(string(text), "\n")
	return lines[:len(lines)-1]
}

func TestAccessLogKeepsAClientsTextInItsField(t *testing.T) {
	t.Parallel()
	origin, path := rig.StartOrigin(t, echoPath), filepath.Join(t.TempDir(), "access.log")
	settings := func(format string) string {
		return rig.Site(origin.Addr) + fmt.Sprintf("log: {access: %q, access_format: %s}\n", path, format)
	}
	n := rig.Start(t, rig.Options{Inside: true, Config: settings("json")})
	const agent = "a\" 200 \\\té"
	ask := func(lines int) {
		n.Get("/a?b=c", "User-Agent: "+agent, "Authorization: Bearer hush", "Cookie: hush=1")
		rig.Eventually(t, "the request is logged", func() bool { return len(loggedLines(path)) == lines })
	}
	ask(1)
	n.Reload(settings("combined"))
	ask(2)

	type record struct {
		Client, Vhost, Method, URL, Result string
		Status, Bytes                      int
		Agent                              string `json:"user_agent"`
	}
	var got record
	lines := loggedLines(path)
	if err := json.Unmarshal([]byte(lines[0]), &got); err != nil || got != (record{"127.0.0.1", rig.Host, "GET", "/a?b=c", "TCP_MISS", 200, 2, agent}) {
		t.Errorf("%v: %s", err, lines[0])
	}
	combined := `^127\.0\.0\.1 - - \[\d\d/\w{3}/\d{4}(:\d\d){3} [+-]\d{4}\] ` + regexp.QuoteMeta(`"GET /a?b=c HTTP/1.1" 200 2 "-" "a\x22 200 \x5C\x09\xC3\xA9"`) + "$"
	if !regexp.MustCompile(combined).MatchString(lines[1]) || strings.Contains(lines[0], "hush") {
		t.Errorf("%q", lines)
	}
}

func TestRotationUnderLoadLosesNoLine(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "access.log")
	n := rig.Start(t, rig.Options{Config: rig.Site(rig.StartOrigin(t, echoPath).Addr) + fmt.Sprintf("log: {access: %q}\n", path)})
	var sent atomic.Int64
	var enough atomic.Bool
	var clients sync.WaitGroup
	finish := func() { enough.Store(true); clients.Wait() }
	defer finish()
	clients.Go(func() {
		for !enough.Load() && n.Try("GET", "/a", "").Err == nil {
			sent.Add(1)
		}
	})
	files := []string{path + ".1", path + ".2", path}
	for _, rotated := range files {
		rig.Eventually(t, "the file has lines", func() bool { return len(loggedLines(path)) > 0 })
		if rotated != path {
			if err := os.Rename(path, rotated); err != nil {
				t.Fatal(err)
			}
			n.Signal(syscall.SIGUSR1)
		}
	}
	finish()
	for _, open := range n.OpenFiles() {
		if strings.HasPrefix(open, path+".") {
			t.Errorf("%s is still open", open)
		}
	}
	n.Stop()
	logged := 0
	for _, file := range files {
		logged += len(loggedLines(file))
	}
	if logged != int(sent.Load()) {
		t.Fatalf("%d requests left %d lines", sent.Load(), logged)
	}
}

func TestAStuckAccessLogDropsLinesAndHoldsUpNoRequest(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "pipe")
	if err := syscall.Mkfifo(path, 0o600); err != nil {
		t.Fatal(err)
	}
	reader, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer reader.Close()
	n := rig.Start(t, rig.Options{Inside: true, Config: rig.Site(rig.StartOrigin(t, echoPath).Addr) + fmt.Sprintf("log: {access: %q}\n", path)})
	const requests = 400 // of 24 KB each, which is more than the node will hold back
	for range requests {
		n.Get("/a", "User-Agent: "+strings.Repeat("x", 24_000))
	}
	n.Reload(projectFile(t, n.ConfigPath()))
	var written atomic.Int64
	go func() {
		for buffer := make([]byte, 64<<10); ; {
			count, err := io.ReadAtLeast(reader, buffer, 1)
			if written.Add(int64(strings.Count(string(buffer[:count]), "\n"))); err != nil {
				return
			}
		}
	}()
	rig.Eventually(t, "each line is written or counted as dropped", func() bool {
		dropped := int64(scrapeMetrics(n)["tiercache_log_dropped_lines_total"])
		return dropped > 0 && dropped+written.Load() == requests
	})
}
