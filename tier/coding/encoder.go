package coding

import (
	"io"
	"sync"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	brrr "github.com/molecule-man/go-brrr"
)

// The levels are those that a client can wait for.
const (
	brotliLevel = 5
	gzipLevel   = 6
	zstdWindow  = 2 << 20 // browsers refuse more than 8 MB (RFC 9659)
)

type encoder interface {
	io.WriteCloser
	Reset(io.Writer)
}

// The constructors fail only for options that are out of range, and these are constants.
var encoders = map[Coding]*sync.Pool{
	Brotli: {New: func() any {
		w, _ := brrr.NewWriter(nil, brotliLevel)
		return w
	}},
	Zstd: {New: func() any {
		w, _ := zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(zstdWindow), zstd.WithAllLitEntropyCompression(true))
		return w
	}},
	Gzip: {New: func() any {
		w, _ := gzip.NewWriterLevel(nil, gzipLevel)
		return w
	}},
}

// Encode codes into dst what write writes.
func (c Coding) Encode(dst io.Writer, write func(io.Writer) error) error {
	e := encoders[c].Get().(encoder)
	e.Reset(dst)
	if err := write(e); err != nil {
		return err
	}
	if err := e.Close(); err != nil {
		return err
	}
	e.Reset(nil) // or the pool would keep dst
	encoders[c].Put(e)
	return nil
}
