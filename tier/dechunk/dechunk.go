// Package dechunk decodes the chunked transfer coding (RFC 9112 section 7.1), for
// clients' uploads and upstream's responses alike. The decoders of net/http and
// fasthttp both refuse the space that may precede a chunk extension.
//
// A line is refused if another parser could find its end elsewhere. Extensions are dropped.
package dechunk

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"strconv"
)

const (
	maxLine       = 4 << 10
	maxSizeDigits = 16

	// Each chunk may spend freeOverhead bytes on framing, and twice its size. A body
	// that gets maxExcess ahead of that is keeping its reader busy with nothing.
	freeOverhead = 16
	maxExcess    = 16 << 10
)

var (
	errLineEnd   = errors.New("a chunk line does not end in CRLF")
	errLongLine  = errors.New("a chunk line is over 4 KiB")
	errSize      = errors.New("a chunk's size is malformed")
	errExtension = errors.New("a chunk extension is malformed")
	errDataEnd   = errors.New("a chunk is longer than its size")
	errOverhead  = errors.New("the chunk extensions outweigh the data")
)

const crlf = "\r\n"

// Reader decodes one body. It gives io.EOF after the line of the last chunk, and leaves the trailer section unread.
type Reader struct {
	in      *bufio.Reader
	left    int64 // of the current chunk's data
	inChunk bool  // the CRLF after that data is still to come
	excess  int64
	err     error
}

// NewReader reads from in, whose buffer must hold at least 4 KiB.
func NewReader(in *bufio.Reader) *Reader { return &Reader{in: in} }

// Read returns what has arrived, without waiting to fill p.
func (r *Reader) Read(p []byte) (n int, err error) {
	for r.err == nil && (n == 0 || r.canGoOn()) {
		switch {
		case r.left > 0 && n == len(p):
			return n, nil
		case r.left > 0:
			var got int
			got, r.err = r.readData(p[n:])
			n += got
		case r.inChunk:
			r.err = r.endChunk()
		default:
			r.err = r.beginChunk()
		}
	}
	return n, r.err
}

// canGoOn reports whether the next step needs no more input than is buffered.
func (r *Reader) canGoOn() bool {
	switch {
	case r.left > 0:
		return r.in.Buffered() > 0
	case r.inChunk:
		return r.in.Buffered() >= len(crlf)
	}
	buffered, _ := r.in.Peek(r.in.Buffered())
	return bytes.IndexByte(buffered, '\n') >= 0
}

func (r *Reader) readData(p []byte) (int, error) {
	n, err := r.in.Read(p[:min(int64(len(p)), r.left)])
	r.left -= int64(n)
	return n, unexpected(err)
}

func (r *Reader) endChunk() error {
	end, err := r.in.Peek(len(crlf))
	if err != nil {
		return unexpected(err)
	}
	if string(end) != crlf {
		return errDataEnd
	}
	r.inChunk = false
	_, err = r.in.Discard(len(crlf))
	return err
}

func (r *Reader) beginChunk() error {
	line, err := r.in.ReadSlice('\n')
	if len(line) > maxLine || errors.Is(err, bufio.ErrBufferFull) {
		return errLongLine
	}
	if err != nil {
		return unexpected(err)
	}
	size, err := parseLine(line)
	if err != nil {
		return err
	}
	r.excess = max(0, r.excess+int64(len(line))-freeOverhead-2*min(size, maxExcess))
	switch {
	case r.excess > maxExcess:
		return errOverhead
	case size == 0:
		return io.EOF
	}
	r.left, r.inChunk = size, true
	return nil
}

func parseLine(line []byte) (size int64, err error) {
	line, ended := bytes.CutSuffix(line, []byte(crlf))
	if !ended {
		return 0, errLineEnd
	}
	digits, extensions, _ := bytes.Cut(line, []byte(";"))
	digits = bytes.TrimRight(digits, " \t")
	parsed, err := strconv.ParseUint(string(digits), 16, 63)
	switch {
	case err != nil || len(digits) > maxSizeDigits:
		return 0, errSize
	case !unambiguous(extensions):
		return 0, errExtension
	}
	return int64(parsed), nil
}

// unambiguous reports whether extensions hold no control character, and no quote but those around
// a value. Some parsers read on past the CRLF while a quote is open. Other slips of grammar are harmless.
func unambiguous(extensions []byte) bool {
	var quoted, escaped, valueIsNext bool
	for _, c := range extensions {
		switch {
		case c < ' ' && c != '\t' || c == 0x7f:
			return false
		case escaped:
			escaped = false
		case quoted:
			quoted, escaped = c != '"', c == '\\'
		case c == '"' && !valueIsNext:
			return false
		case c != ' ' && c != '\t':
			quoted, valueIsNext = c == '"', c == '='
		}
	}
	return !quoted
}

// unexpected keeps the end of the input from passing for the end of the body.
func unexpected(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}
