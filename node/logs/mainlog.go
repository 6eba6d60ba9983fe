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

// NewMain returns the main log in the format "json", "console" or "auto".
func NewMain(out io.Writer, format string, level *Level) zerolog.Logger {
	terminal := isTerminal(out)
	if format == "console" || format == "auto" && terminal {
		out = zerolog.ConsoleWriter{Out: out, NoColor: !terminal, TimeFormat: "15:04:05"}
	}
	return zerolog.New(out).Hook(level).With().Timestamp().Logger()
}

func isTerminal(out io.Writer) bool {
	file, ok := out.(*os.File)
	if !ok {
		return false
	}
	_, err := unix.IoctlGetTermios(int(file.Fd()), unix.TCGETS)
	return err == nil
}
