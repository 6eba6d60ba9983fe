package tier

import (
	"encoding/hex"
	"net/netip"
	"strings"
	"testing"
	"time"

	"tiercache/tier/purge"
	"tiercache/tier/ttl"
	"tiercache/tier/upstream"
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
	want := meta{
		status: 200, hold: heldByError, heldUntil: 0x03<<56 | 3, modified: 0x04<<56 | 4, digest: 0x85<<56 | 5,
		life: ttl.Freshness{
			Born: 0x01<<56 | 1, Expires: 0x02<<56 | 2, TTL: time.Minute, By: ttl.ByMaxAge,
			WhileRevalidate: 6 * time.Second, IfError: 7 * time.Second, MustRevalidate: true, Retimed: true,
		},
		chunkSize: 1 << 20, partSize: 8 << 20, unsized: true, resent: true,
		etag: `"v"`, vary: "accept-encoding", variant: "gzip", lines: "A: b\r\n",
	}
	stored, _ := hex.DecodeString(releasedMeta)
	var got meta
	if !got.decode(string(stored)) || got != want {
		t.Errorf("read as %+v", got)
	}
	if written := hex.EncodeToString([]byte(want.encode())); written != releasedMeta {
		t.Errorf("written as %s", written)
	}
}

func TestReleasedPeerFields(t *testing.T) {
	x := exchange{tier: &Tier{env: Env{Name: "child-1"}}, vhost: &Vhost{}, req: &Request{}, began: 1000, now: 1000}
	x.vhost.Name, x.vhost.Origin.Host = "shop.test", "*"
	x.client.Client, x.client.Protocol, x.client.Port = netip.MustParseAddr("2001:db8::1"), "https", 8443
	expect := func(got []byte, want ...string) {
		t.Helper()
		if string(got) != strings.Join(want, "\r\n")+"\r\n" {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	expect(x.forPeer(&request{}, modeStoredOnly).Header.AppendTo(nil),
		"Tiercache-From: child-1", "Tiercache-Vhost: shop.test", "Tiercache-Client: 2001:db8::1 https 8443", "Tiercache-Mode: stored-only")

	x.peer.caughtUp = true
	x.answer.life = ttl.Freshness{Born: 400, Expires: 61_000, TTL: time.Minute, By: ttl.ByMaxAge, WhileRevalidate: time.Second, IfError: 2 * time.Second, MustRevalidate: true, Retimed: true}
	x.answer.marks, x.answer.hold, x.answer.heldUntil = purge.Purged|purge.Expired|purge.ServedStale, heldByOutage, 4000
	expect(x.appendPeerFields(nil), "Tiercache-Caught-Up: 1",
		"Tiercache-Verdict: expires=59999 born=-600 ttl=60000 by=3 swr=1000 sie=2000 revalidate=1 retimed=1 host=1 marks=7 hold=1 held=3000")

	x.peer.caughtUp, x.answer.reason = false, ttl.SetCookie
	expect(x.appendPeerFields(nil), "Tiercache-Verdict: unshared=set-cookie")
	x.answer.cause = upstream.Malformed
	expect(x.appendPeerFields(nil), "Tiercache-Failure: malformed-answer 3000")
}
