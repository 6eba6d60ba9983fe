package node

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"tiercache/node/config"
	"tiercache/node/logs"
)

// logFiles holds the access, origin and DNS logs across reloads. A path that stays keeps its File.
type logFiles struct {
	dropped atomic.Uint64 // by the main log too
	closing sync.WaitGroup

	mu      sync.Mutex
	current openFiles
}

type openFiles struct{ access, origin, dns logFile }

// logFile is off when File is nil.
type logFile struct{ *logs.File }

func (f logFile) logger() zerolog.Logger {
	if f.File == nil {
		return zerolog.Nop()
	}
	return logs.NewJSON(f.File).With().Timestamp().Logger()
}

func (o openFiles) list() []*logs.File {
	var files []*logs.File
	for _, f := range []logFile{o.access, o.origin, o.dns} {
		if f.File != nil && !slices.Contains(files, f.File) {
			files = append(files, f.File)
		}
	}
	return files
}

// open must be followed by install or discard.
func (l *logFiles) open(options config.LogOptions, log zerolog.Logger) (openFiles, error) {
	var next openFiles
	deadline := time.Now().Add(logs.OpenTimeout)
	for _, want := range []struct {
		setting, path string
		into          *logFile
	}{{"log.access", options.Access, &next.access}, {"log.origin", options.Origin, &next.origin}, {"log.dns", options.DNS, &next.dns}} {
		known := append(l.installed(), next.list()...)
		var err error
		if i := slices.IndexFunc(known, func(f *logs.File) bool { return f.Path() == want.path }); i >= 0 {
			want.into.File = known[i]
		} else if want.path != "" {
			want.into.File, err = logs.Open(want.path, deadline, &l.dropped, log)
		}
		if err != nil {
			l.discard(next)
			return openFiles{}, fmt.Errorf("%s: %w", want.setting, err)
		}
	}
	return next, nil
}

func (l *logFiles) installed() []*logs.File {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.current.list()
}

// discard closes those of files that are not installed, without waiting for them.
func (l *logFiles) discard(files openFiles) {
	for _, f := range files.list() {
		if !slices.Contains(l.installed(), f) {
			l.closing.Go(f.Close)
		}
	}
}

func (l *logFiles) install(next openFiles) {
	l.mu.Lock()
	old := l.current
	l.current = next
	l.mu.Unlock()
	l.discard(old)
}

func (l *logFiles) reopen() {
	for _, f := range l.installed() {
		f.Reopen()
	}
}

func (l *logFiles) close() {
	l.install(openFiles{})
	l.closing.Wait()
}
