package object

import (
	"encoding/hex"
	"testing"
	"time"

	"tiercache/tier/ttl"
)

// releasedMeta is version 1, as it lies on users' disks.
const releasedMeta = "01" + "0f" + "03" + "02" + "c800" + // version, flags, TTL source, stale reason, status
	"0100000000000001" + "0200000000000002" + "60ea000000000000" + // born, expires, TTL
	"0300000000000003" + "0400000000000004" + "0500000000000085" + // stale until, Last-Modified, digest
	"06000000" + "07000000" + "00001000" + "08000000" + // stale-while-revalidate, stale-if-error, chunk size, chunks in a part
	"03000000" + "0f000000" + "04000000" + // the lengths of the next three
	"227622" + "6163636570742d656e636f64696e67" + "677a6970" + // ETag, Vary, variant
	"413a20620d0a" // fields

func TestReleasedMeta(t *testing.T) {
	want := Meta{
		Status: 200, Stale: StaleByError, StaleUntil: 0x03<<56 | 3, Modified: 0x04<<56 | 4, Digest: 0x85<<56 | 5,
		Freshness: ttl.Freshness{
			Born: 0x01<<56 | 1, Expires: 0x02<<56 | 2, TTL: time.Minute, By: ttl.ByMaxAge,
			WhileRevalidate: 6 * time.Second, IfError: 7 * time.Second, MustRevalidate: true, Retimed: true,
		},
		ChunkSize: 1 << 20, PartSize: 8 << 20, Unsized: true, Resent: true,
		ETag: `"v"`, Variant: Variant{"accept-encoding", "gzip"}, Lines: "A: b\r\n",
	}
	stored, _ := hex.DecodeString(releasedMeta)
	var got Meta
	if !got.Decode(string(stored)) || got != want {
		t.Errorf("read as %+v", got)
	}
	if written := hex.EncodeToString([]byte(want.Encode())); written != releasedMeta {
		t.Errorf("written as %s", written)
	}
}
