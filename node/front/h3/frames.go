package h3

import (
	"errors"
	"fmt"
	"io"

	"github.com/quic-go/quic-go/quicvarint"
)

// Types of frames, of unidirectional streams and of settings.
const (
	frameData       = 0x0
	frameHeaders    = 0x1
	frameCancelPush = 0x3
	frameSettings   = 0x4
	frameGoAway     = 0x7
	frameMaxPushID  = 0xd

	streamControl = 0x0
	streamPush    = 0x1
	streamEncoder = 0x2
	streamDecoder = 0x3

	settingMaxFieldSection = 0x6
)

// Error codes (RFC 9114 section 8.1).
const (
	codeNoError          = 0x100
	codeGeneralProtocol  = 0x101
	codeInternal         = 0x102
	codeStreamCreation   = 0x103
	codeClosedCritical   = 0x104
	codeFrameUnexpected  = 0x105
	codeFrame            = 0x106
	codeExcessiveLoad    = 0x107
	codeMissingSettings  = 0x10a
	codeRequestRejected  = 0x10b
	codeRequestCancelled = 0x10c
	codeIncomplete       = 0x10d
	codeMessage          = 0x10e
	codeDecompression    = 0x200
)

// connectionError is a client's fault that ends its connection.
type connectionError uint64

func (e connectionError) Error() string { return fmt.Sprintf("HTTP/3 error %#x", uint64(e)) }

var errMalformed = errors.New("the request is malformed")

func appendFrameHeader(b []byte, kind uint64, length int) []byte {
	return quicvarint.Append(quicvarint.Append(b, kind), uint64(length))
}

func appendFrame(b []byte, kind uint64, payload []byte) []byte {
	return append(appendFrameHeader(b, kind, len(payload)), payload...)
}

// frameReader reads the frames of one stream. Read gives the current one's payload.
type frameReader struct {
	source io.Reader
	left   int64
	number [8]byte
}

// next moves on to a frame of a type that HTTP/3 defines or forbids. It gives io.EOF only between frames.
func (r *frameReader) next() (kind uint64, err error) {
	for {
		if r.left > 0 {
			if _, err := io.Copy(io.Discard, r); err != nil {
				return 0, err
			}
		}
		kind, err = r.readNumber()
		if err != nil {
			return 0, err
		}
		length, err := r.readNumber()
		if err != nil {
			return 0, withinFrame(err)
		}
		r.left = int64(length)
		if kind <= 0x9 || kind == frameMaxPushID {
			return kind, nil
		}
	}
}

// readNumber reads a variable-length integer (RFC 9000 section 16).
func (r *frameReader) readNumber() (uint64, error) {
	if _, err := io.ReadFull(r.source, r.number[:1]); err != nil {
		return 0, err
	}
	encoded := r.number[:1<<(r.number[0]>>6)]
	if _, err := io.ReadFull(r.source, encoded[1:]); err != nil {
		return 0, withinFrame(err)
	}
	n, _, err := quicvarint.Parse(encoded)
	return n, err
}

func (r *frameReader) Read(p []byte) (int, error) {
	if r.left == 0 {
		return 0, io.EOF
	}
	n, err := r.source.Read(p[:min(int64(len(p)), r.left)])
	r.left -= int64(n)
	if r.left == 0 {
		return n, nil // a stream repeats its error
	}
	return n, withinFrame(err)
}

func withinFrame(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return connectionError(codeFrame)
	}
	return err
}
