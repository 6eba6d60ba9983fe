package coding

import (
	"testing"

	"tiercache/tier/header"
)

func TestChoose(t *testing.T) {
	for accepted, want := range map[string]Coding{
		"": Plain, "identity": Plain, "deflate": Plain, "gzip, deflate, br, zstd": Brotli, "gzip, zstd": Zstd, "X-GZIP": Gzip,
		"br;q=0, gzip": Gzip, "br; q=0.5, gzip;q=0.8": Gzip, "gzip;q=0.000": Plain, "gzip;q=NaN": Plain, "gzip;q=x": Plain,
		"*": Brotli, "*, br;q=0": Zstd, "*;q=0": Plain, "*;q=0, gzip;q=0.1": Gzip, "gzip;q=0.5, identity": Plain, "gzip;q=0.5": Gzip,
	} {
		if got := Choose(header.List{{Name: "accept-encoding", Value: accepted}}, Brotli, Zstd, Gzip); got != want {
			t.Errorf("%q: got %q, want %q", accepted, got, want)
		}
	}
}

func TestTakesType(t *testing.T) {
	o := DefaultOptions()
	for contentType, want := range map[string]bool{
		"text/html": true, "Text/HTML ; charset=UTF-8": true, "image/svg+xml": true, "application/ld+json": true,
		"": false, "image/png": false, "font/woff2": false, "text/event-stream; charset=utf-8": false, "application/grpc+json": false,
	} {
		if o.TakesType(contentType) != want {
			t.Errorf("%q: want %t", contentType, want)
		}
	}
}

func TestACodedETagGivesBackItsSource(t *testing.T) {
	for _, source := range []string{`"a"`, `W/"a"`, `""`, `bare`, `"a~tc-gzip-s-1"`} {
		etag := string(AppendETag(nil, source, Zstd, 12345))
		if got, c := SourceOf(etag); got != source || c != Zstd || etag[0] != '"' {
			t.Errorf("%s became %s, and then %s in %q", source, etag, got, c)
		}
	}
	for _, other := range []string{`"a"`, `*`, `"`, `"a~tc-"`, `"a~tc-br"`, `"a~tc-lzma-s-1"`} {
		if got, c := SourceOf(other); got != other || c != Plain {
			t.Errorf("%s was taken for %s in %q", other, got, c)
		}
	}
}
