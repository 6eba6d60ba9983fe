package logs

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/rs/zerolog"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func await(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(20 * time.Second); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting for " + what)
		}
	}
}

func patiently() time.Time { return time.Now().Add(time.Minute) }

func contents(path string) string {
	text, _ := os.ReadFile(path)
	return string(text)
}

// complaints passes on each line of the main log.
type complaints chan string

func (c complaints) Write(line []byte) (int, error) {
	c <- string(line)
	return len(line), nil
}

func pipe(t *testing.T) (path string, reader *os.File) {
	path = filepath.Join(t.TempDir(), "pipe")
	must(t, syscall.Mkfifo(path, 0o600))
	reader, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	must(t, err)
	t.Cleanup(func() { reader.Close() })
	return path, reader
}

func TestAStuckFileCostsCountedLinesAndNoWait(t *testing.T) {
	path, reader := pipe(t)
	var dropped atomic.Uint64
	f, err := Open(path, patiently(), &dropped, zerolog.Nop())
	must(t, err)
	line := []byte(strings.Repeat("x", 1023) + "\n")
	const lines = 3 * maxPending / 1024
	for range lines {
		_, err := f.Write(line)
		must(t, err)
	}
	go f.Close()
	written, err := io.ReadAll(reader)
	must(t, err)
	if lost := int(dropped.Load()); lost == 0 || !bytes.Equal(written, bytes.Repeat(line, lines-lost)) {
		t.Fatalf("of %d lines, %d were counted as dropped and %d bytes were written", lines, lost, len(written))
	}
}

func TestFailedWritesAreCountedAndReportedOnce(t *testing.T) {
	path, reader := pipe(t)
	var dropped atomic.Uint64
	said := make(complaints, 10)
	f, err := Open(path, patiently(), &dropped, zerolog.New(said))
	must(t, err)
	reader.Close()
	for round := range uint64(2) {
		fmt.Fprintln(f, "lost")
		await(t, "the count", func() bool { return dropped.Load() == round+1 })
	}
	f.Close()
	fmt.Fprintln(f, "too late")
	if dropped.Load() != 3 || len(said) != 1 {
		t.Fatalf("%d dropped and %d complaints, want 3 and 1", dropped.Load(), len(said))
	}
	if _, err := Open(path, patiently(), &dropped, zerolog.Nop()); err == nil {
		t.Fatal("a pipe without a reader was opened")
	}
}

func TestALineThatAnEarlierRunLeftTornIsEnded(t *testing.T) {
	path := filepath.Join(t.TempDir(), "access.log")
	must(t, os.WriteFile(path, []byte("torn"), 0o600))
	for range 2 {
		f, err := Open(path, patiently(), new(atomic.Uint64), zerolog.Nop())
		must(t, err)
		fmt.Fprintln(f, "whole")
		f.Close()
	}
	if got := contents(path); got != "torn\nwhole\nwhole\n" {
		t.Errorf("got %q", got)
	}
}

func TestAFailedReopenKeepsTheOldFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "access.log")
	var dropped atomic.Uint64
	said := make(complaints, 10)
	f, err := Open(path, patiently(), &dropped, zerolog.New(said))
	must(t, err)
	must(t, os.Rename(path, path+".1"))
	must(t, os.Mkdir(path, 0o700))
	f.Reopen()
	if complaint := <-said; !strings.Contains(complaint, path) {
		t.Errorf("the complaint does not name the file: %s", complaint)
	}
	fmt.Fprintln(f, "kept")
	f.Close()
	if got := contents(path + ".1"); got != "kept\n" || dropped.Load() != 0 {
		t.Fatalf("the old file holds %q, and %d lines were dropped", got, dropped.Load())
	}
}

// hungDisk holds every open until it is released, and then fails the first few.
func hungDisk(path string, failures int) (open func() (*output, error), release func()) {
	released := make(chan struct{})
	return func() (*output, error) {
		<-released
		failures--
		if failures >= 0 {
			return nil, syscall.EIO
		}
		return openOutput(path)
	}, func() { close(released) }
}

func TestLinesWaitForAFileThatIsSlowToOpen(t *testing.T) {
	for failures := range 2 {
		path := filepath.Join(t.TempDir(), "access.log")
		var dropped atomic.Uint64
		open, release := hungDisk(path, failures)
		f := newFile(path, open, &dropped)
		must(t, f.start(time.Now()))
		fmt.Fprintln(f, "kept")
		f.Reopen()
		release()
		f.Close()
		if got := contents(path); got != "kept\n" || dropped.Load() != 0 {
			t.Errorf("after %d failed opens the file holds %q, and %d lines were dropped", failures, got, dropped.Load())
		}
	}
}

func TestCloseGivesUpOnAReopenThatHangs(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "access.log")
	var dropped atomic.Uint64
	opening, proceed := make(chan struct{}, 2), make(chan struct{}, 2)
	f := newFile(path, func() (*output, error) {
		opening <- struct{}{}
		<-proceed
		return openOutput(path)
	}, &dropped)
	proceed <- struct{}{}
	must(t, f.start(patiently()))
	f.Reopen()
	<-opening
	<-opening
	fmt.Fprintln(f, "lost")
	f.Close()
	proceed <- struct{}{}
	<-f.done
	if got := contents(path); got != "" || dropped.Load() != 1 {
		t.Fatalf("the file holds %q, and %d lines were dropped", got, dropped.Load())
	}
}

func TestGivingUpOnAPipeLeavesWholeLinesAndNoGoroutine(t *testing.T) {
	t.Parallel()
	path, reader := pipe(t)
	var dropped atomic.Uint64
	f, err := Open(path, patiently(), &dropped, zerolog.Nop())
	must(t, err)
	line := strings.Repeat("x", 998) + "\n"
	const lines = 1000
	for range lines {
		fmt.Fprint(f, line)
	}
	f.Close()
	<-f.done
	written, err := io.ReadAll(reader)
	must(t, err)
	if lost := int(dropped.Load()); lost == 0 || string(written) != strings.Repeat(line, lines-lost) {
		t.Fatalf("of %d lines, %d were counted as dropped and %d bytes were written", lines, lost, len(written))
	}
}

func TestTheMainLogReportsItsOwnLossAtAnyLevel(t *testing.T) {
	reader, writer := io.Pipe()
	var dropped atomic.Uint64
	var level Level
	level.Set("error")
	log, f := NewMain(writer, "json", "a", &level, &dropped)
	const lines = 3 * maxPending / 1024
	for range lines {
		log.Error().Msg(strings.Repeat("x", 1024))
	}
	go func() {
		f.Close()
		writer.Close()
	}()
	written, err := io.ReadAll(reader)
	must(t, err)
	var kept, reported uint64
	for line := range bytes.Lines(written) {
		var event struct{ Lines uint64 }
		must(t, json.Unmarshal(line, &event))
		reported += event.Lines
		if event.Lines == 0 {
			kept++
		}
	}
	if reported == 0 || reported != dropped.Load() || kept+reported != lines {
		t.Fatalf("of %d lines, %d were written, %d counted as dropped and %d reported", lines, kept, dropped.Load(), reported)
	}
}
