package object

import (
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"tiercache/store"
	"tiercache/tier/ttl"
)

func randomMeta(random *rand.Rand) Meta {
	text := func() string { return strings.Repeat(string(rune(random.IntN(500))), random.IntN(20)) }
	flag := func() bool { return random.IntN(2) == 0 }
	seconds := func() time.Duration { return time.Duration(random.Int64N(1<<31+1)) * time.Second }
	chunkSize := random.Int64N(store.ChunkLimit + 1)
	return Meta{
		Status: 200 + random.IntN(400), Stale: StaleReason(random.IntN(4)), StaleUntil: random.Int64(),
		Freshness: ttl.Freshness{
			Born: -random.Int64(), Expires: random.Int64(), TTL: seconds() + time.Millisecond, By: ttl.Source(random.IntN(4)),
			WhileRevalidate: seconds(), IfError: seconds(), MustRevalidate: flag(), Retimed: flag(),
		},
		Modified: random.Int64(), ChunkSize: chunkSize, PartSize: chunkSize * random.Int64N(5000), Digest: random.Uint64(), Unsized: flag(),
		Resent: flag(), ETag: text(), Variant: Variant{text(), text()}, Lines: text(),
	}
}

func TestMetaRoundTrips(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 2000 {
		want := randomMeta(random)
		encoded := want.Encode()
		var got Meta
		if !got.Decode(encoded) || got != want {
			t.Fatalf("got %+v, want %+v", got, want)
		}
		if cut := random.IntN(len(encoded) - len(want.Lines)); got.Decode(encoded[:cut]) {
			t.Fatalf("%d of %d bytes were accepted", cut, len(encoded))
		}
		if got.Decode("\x02" + encoded[1:]) {
			t.Fatal("a later version was accepted")
		}
	}
}

func FuzzMeta(f *testing.F) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 3 {
		m := randomMeta(random)
		f.Add(m.Encode())
	}
	f.Fuzz(func(t *testing.T, stored string) {
		var first, second Meta
		if first.Decode(stored) && (!second.Decode(first.Encode()) || first != second) {
			t.Fatalf("%+v was rewritten as %+v", first, second)
		}
	})
}
