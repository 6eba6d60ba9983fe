package logs

import (
	"bytes"
	"io"
	"os"
	"sync"
	"syscall"
	"time"
)

const (
	stdout = "stdout"

	// atomicWrite is PIPE_BUF: a pipe takes so much whole or not at all, whoever else writes to it.
	atomicWrite = 4 << 10
)

// stdoutTurn keeps longer lines apart, where several logs lead to one pipe as they do after 2>&1.
var stdoutTurn sync.Mutex

// output is where a log's lines end up. All but interrupt may block.
type output struct {
	w        io.Writer
	owned    *os.File // nil for a stream that others opened
	piped    bool     // it has a reader, and not a disk, behind it
	isStdout bool
	torn     bool // the last write left half a line
}

func openOutput(path string) (*output, error) {
	if path == stdout {
		return newOutput(os.Stdout), nil
	}
	// With O_NONBLOCK, a named pipe that nobody reads is an error, and a write to a full one can be interrupted.
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE|syscall.O_NONBLOCK, 0o640)
	if err != nil {
		return nil, err
	}
	o := newOutput(file)
	o.owned, o.torn = file, !o.piped && endsMidLine(path)
	return o, nil
}

func endsMidLine(path string) bool {
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer file.Close()
	var last [1]byte
	end, _ := file.Seek(0, io.SeekEnd)
	_, err = file.ReadAt(last[:], end-1)
	return err == nil && last[0] != '\n'
}

func newOutput(w io.Writer) *output {
	o := &output{w: w}
	file, isFile := w.(*os.File)
	if !isFile {
		return o
	}
	info, err := file.Stat()
	o.piped = err != nil || !info.Mode().IsRegular()
	if o.piped && err == nil {
		other, err := statStdout()
		o.isStdout = err == nil && os.SameFile(info, other)
	}
	return o
}

var statStdout = sync.OnceValues(os.Stdout.Stat)

// writeSome writes one or more whole lines. It first ends one that a full disk cut short, lest it spoil the next.
func (o *output) writeSome(lines []byte) (int, error) {
	if o.isStdout {
		stdoutTurn.Lock()
		defer stdoutTurn.Unlock()
	}
	if o.torn {
		_, err := io.WriteString(o.w, "\n")
		if err != nil {
			return 0, err
		}
	}
	if o.piped {
		lines = atomicPiece(lines)
	}
	n, err := o.w.Write(lines)
	o.torn = n > 0 && lines[n-1] != '\n'
	return n, err
}

// atomicPiece gives the leading lines that fit atomicWrite, or else the first line.
func atomicPiece(lines []byte) []byte {
	end := bytes.LastIndexByte(lines[:min(len(lines), atomicWrite)], '\n')
	if end < 0 {
		end = bytes.IndexByte(lines, '\n')
	}
	if end < 0 {
		return lines
	}
	return lines[:end+1]
}

// interrupt fails a write that waits for a named pipe. One that waits for a disk or an inherited stream cannot be ended.
func (o *output) interrupt() {
	if o.owned != nil {
		_ = o.owned.SetWriteDeadline(time.Unix(1, 0))
	}
}

func (o *output) close() {
	if o.owned != nil {
		o.owned.Close()
	}
}
