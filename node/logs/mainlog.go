package logs

import (
	"io"
	"os"
	"sync/atomic"

	"github.com/rs/zerolog"
	"golang.org/x/sys/unix"
)

// Level is the main log's level, which a reload can change for loggers already handed out.
type Level struct{ least atomic.Int32 }

// Set takes a level's name. The configuration has checked it.
func (l *Level) Set(name string) {
	if level, err := zerolog.ParseLevel(name); err == nil {
		l.least.Store(int32(level))
	}
}

// Run drops the events below the level. It makes Level a zerolog.Hook.
func (l *Level) Run(e *zerolog.Event, level zerolog.Level, _ string) {
	if int32(level) < l.least.Load() {
		e.Discard()
	}
}

// NewMain returns a node's main log in the format "json", "console" or "auto", and the File to close after its last line.
func NewMain(out io.Writer, format, node string, level *Level, dropped *atomic.Uint64) (zerolog.Logger, *File) {
	f := newStream("main", out, dropped)
	formatted, terminal := io.Writer(f), isTerminal(out)
	if format == "console" || format == "auto" && terminal {
		formatted = zerolog.ConsoleWriter{Out: f, NoColor: !terminal, TimeFormat: "15:04:05"}
	}
	f.log = NewJSON(formatted).Hook(level).With().Timestamp().Str("node", node).Logger()
	go f.run()
	return f.log, f
}

// WriteLast writes the lines with which a process ends, unless out is stuck.
func WriteLast(out io.Writer, lines string) {
	f := newStream("main", out, new(atomic.Uint64))
	go f.run()
	_, _ = io.WriteString(f, lines) // a File takes everything
	f.Close()
}

func isTerminal(out io.Writer) bool {
	file, ok := out.(*os.File)
	if !ok {
		return false
	}
	_, err := unix.IoctlGetTermios(int(file.Fd()), unix.TCGETS)
	return err == nil
}
