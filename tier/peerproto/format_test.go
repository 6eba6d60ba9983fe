package peerproto

import (
	"net/netip"
	"testing"
	"time"

	"tiercache/tier/header"
	"tiercache/tier/object"
	"tiercache/tier/purge"
	"tiercache/tier/ttl"
	"tiercache/tier/upstream"
)

// The strings in this file are version 1 of the protocol, as released nodes send and expect it.

func TestReleasedRequestFields(t *testing.T) {
	const common = "Tiercache-From: child-1\r\nTiercache-Vhost: shop.test\r\nTiercache-Client: 2001:db8::1 https 8443\r\n"
	for mode, line := range map[Mode]string{
		Ordinary: "", Bypass: "Tiercache-Mode: pass\r\n", StoredOnly: "Tiercache-Mode: stored-only\r\n", Refresh: "Tiercache-Mode: refresh\r\n",
	} {
		want := Request{From: "child-1", Vhost: "shop.test", Client: netip.MustParseAddr("2001:db8::1"), Protocol: "https", Port: 8443, Mode: mode}
		if written := string(want.With(nil).AppendTo(nil)); written != common+line {
			t.Errorf("written as %q", written)
		}
		want.Seen = "list"
		if got := ReadRequest(header.FromBlock(common + line + "Tiercache-Seen: list\r\n")); got != want {
			t.Errorf("%q was read as %+v", line, got)
		}
	}
	if written := string(AppendCaughtUp(nil)); written != "Tiercache-Caught-Up: 1\r\n" {
		t.Errorf("written as %q", written)
	}
}

func TestReleasedVerdict(t *testing.T) {
	const released = "Tiercache-Verdict: expires=59999 born=-600 ttl=60000 by=3 swr=1000 sie=2000 revalidate=1 retimed=1 host=1 marks=7 hold=1 held=3000\r\n"
	want := Verdict{ByHost: true, Cacheability: object.Cacheability{
		Freshness: ttl.Freshness{
			Born: 400, Expires: 61_000, TTL: time.Minute, By: ttl.ByMaxAge,
			WhileRevalidate: time.Second, IfError: 2 * time.Second, MustRevalidate: true, Retimed: true,
		},
		Marks: purge.Purged | purge.Expired | purge.ServedStale, Stale: object.StaleByOutage, StaleUntil: 4000,
	}}
	if written := string(want.Append(nil, 1000)); written != released {
		t.Errorf("written as %q", written)
	}
	want.Freshness.Expires-- // the child's entry ends first
	if got := ReadVerdict(header.FromBlock(released), 1000); got != want {
		t.Errorf("read as %+v", got)
	}
}

func TestReleasedReasons(t *testing.T) {
	for name, reason := range map[string]ttl.Reason{
		"no-store": ttl.NoStore, "request-no-store": ttl.RequestNoStore, "private": ttl.Private, "authorization": ttl.Authorization,
		"cookie": ttl.Cookie, "set-cookie": ttl.SetCookie, "vary-star": ttl.VaryAll, "request-error": ttl.RequestError,
		"status": ttl.Status, "no-lifetime": ttl.NoLifetime, "event-stream": ttl.EventStream, "scheme-redirect": ttl.SchemeRedirect,
		"host-not-in-key": ttl.ByHost, "bypassed": ttl.Bypassed,
	} {
		line, want := "Tiercache-Verdict: unshared="+name+"\r\n", Verdict{Cacheability: object.Cacheability{Reason: reason}}
		if got, written := ReadVerdict(header.FromBlock(line), 1000), string(want.Append(nil, 1000)); got != want || written != line {
			t.Errorf("%s: read as %+v, written as %q", name, got, written)
		}
	}
}

func TestReleasedFailure(t *testing.T) {
	for name, cause := range map[string]upstream.Cause{
		"connect-failed": upstream.ConnectFailed, "connect-timeout": upstream.ConnectTimeout, "receive-timeout": upstream.ReceiveTimeout,
		"closed-early": upstream.Closed, "malformed-answer": upstream.Malformed, "origins-excluded": upstream.Excluded,
		"no-parent": upstream.NoParent, "bad-request": upstream.BadRequest,
	} {
		line, want := "Tiercache-Failure: "+name+" 3000\r\n", Failure{cause, 3 * time.Second}
		if got, failed := ReadFailure(header.FromBlock(line)); !failed || got != want || string(want.Append(nil)) != line {
			t.Errorf("%s: read as %+v, written as %q", name, got, want.Append(nil))
		}
	}
}

func TestWhatALaterReleaseSaysIsReadSafely(t *testing.T) {
	for line, want := range map[string]ttl.Reason{
		"": ttl.NoStore, "Tiercache-Verdict: novel=1\r\n": ttl.NoStore, "Tiercache-Verdict: unshared=novel\r\n": ttl.NoStore,
		"Tiercache-Verdict: expires=5 novel=1\r\n": ttl.Storable,
	} {
		if got := ReadVerdict(header.FromBlock(line), 0); got.Reason != want {
			t.Errorf("%q was read as %+v", line, got)
		}
	}
	if got, failed := ReadFailure(header.FromBlock("Tiercache-Failure: novel 1\r\n")); !failed || got.Cause != upstream.Malformed {
		t.Errorf("an unknown cause was read as %+v", got)
	}
}
