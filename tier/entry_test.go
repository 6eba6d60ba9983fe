package tier

import (
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"tiercache/store"
	"tiercache/tier/ttl"
)

func randomMeta(random *rand.Rand) meta {
	text := func() string { return strings.Repeat(string(rune(random.IntN(500))), random.IntN(20)) }
	flag := func() bool { return random.IntN(2) == 0 }
	seconds := func() time.Duration { return time.Duration(random.Int64N(1<<31+1)) * time.Second }
	chunkSize := random.Int64N(store.ChunkLimit + 1)
	return meta{
		status: 200 + random.IntN(400), hold: hold(random.IntN(4)), heldUntil: random.Int64(),
		life: ttl.Freshness{
			Born: -random.Int64(), Expires: random.Int64(), TTL: seconds() + time.Millisecond, By: ttl.Source(random.IntN(4)),
			WhileRevalidate: seconds(), IfError: seconds(), MustRevalidate: flag(), Retimed: flag(),
		},
		modified: random.Int64(), chunkSize: chunkSize, partSize: chunkSize * random.Int64N(5000), digest: random.Uint64(), unsized: flag(),
		resent: flag(), etag: text(), vary: text(), variant: text(), lines: text(),
	}
}

func TestMetaRoundTrips(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 2000 {
		want := randomMeta(random)
		encoded := want.encode()
		var got meta
		if !got.decode(encoded) || got != want {
			t.Fatalf("got %+v, want %+v", got, want)
		}
		if cut := random.IntN(len(encoded) - len(want.lines)); got.decode(encoded[:cut]) {
			t.Fatalf("%d of %d bytes were accepted", cut, len(encoded))
		}
		if got.decode("\x02" + encoded[1:]) {
			t.Fatal("a later version was accepted")
		}
	}
}

func FuzzMeta(f *testing.F) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 3 {
		m := randomMeta(random)
		f.Add(m.encode())
	}
	f.Fuzz(func(t *testing.T, stored string) {
		var first, second meta
		if first.decode(stored) && (!second.decode(first.encode()) || first != second) {
			t.Fatalf("%+v was rewritten as %+v", first, second)
		}
	})
}
