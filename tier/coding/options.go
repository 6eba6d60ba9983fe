package coding

import (
	"strings"
	"unicode"
)

// SizeLimit is the most that max_size may be, since a coded body is made in memory.
const SizeLimit = 32 << 20

// Options are the settings under `compress:`.
type Options struct {
	Enabled   bool     `mapstructure:"enabled"`
	Types     []string `mapstructure:"types"` // each may hold one *
	MinSize   int64    `mapstructure:"min_size"`
	MaxSize   int64    `mapstructure:"max_size"`
	Encodings []Coding `mapstructure:"encodings"`
	Personal  bool     `mapstructure:"personal"`
}

// DefaultOptions returns the shipped settings.
func DefaultOptions() Options {
	return Options{
		Types: []string{
			"text/*", "application/javascript", "application/x-javascript", "application/json", "application/xml", "application/wasm",
			"*+json", "*+xml", "font/ttf", "font/otf", "image/x-icon", "image/vnd.microsoft.icon",
		},
		MinSize: 256, MaxSize: 8 << 20, Encodings: []Coding{Brotli, Zstd, Gzip},
	}
}

// ValidType reports whether a pattern may be among Types.
func ValidType(pattern string) bool {
	stars := strings.Count(pattern, "*")
	return stars <= 1 && stars+strings.Count(pattern, "/") > 0 && !strings.ContainsAny(pattern, ";,") && !strings.ContainsFunc(pattern, unicode.IsSpace)
}

// TakesType reports whether a Content-Type is to be compressed. That of a stream never is.
func (o *Options) TakesType(contentType string) bool {
	media, _, _ := strings.Cut(contentType, ";")
	media = strings.TrimSpace(media)
	if media == "" || matches("text/event-stream", media) || matches("multipart/*", media) || matches("application/grpc*", media) {
		return false
	}
	for _, pattern := range o.Types {
		if matches(pattern, media) {
			return true
		}
	}
	return false
}

// matches ignores case, and does not allocate for that.
func matches(pattern, media string) bool {
	prefix, suffix, wild := strings.Cut(pattern, "*")
	if !wild {
		return strings.EqualFold(pattern, media)
	}
	return len(media) >= len(prefix)+len(suffix) &&
		strings.EqualFold(media[:len(prefix)], prefix) && strings.EqualFold(media[len(media)-len(suffix):], suffix)
}

// TakesSize reports whether a body of that many bytes is to be compressed.
func (o *Options) TakesSize(size int64) bool {
	return size > 0 && o.MinSize <= size && size <= o.MaxSize
}
